import pytest
import typer
from typer.testing import CliRunner

from app.cli.file_options import FLAGS, with_read_options
from windbid.errors import InvalidInputError
from windbid.files import ReadOptions


def received(*arguments):
    cli, calls = typer.Typer(), []

    @cli.command()
    @with_read_options
    def command(path: str, read_options: ReadOptions):
        calls.append((path, read_options))

    CliRunner().invoke(cli, ["farm.csv", *arguments], catch_exceptions=False)
    return calls


def test_every_option_has_a_flag():
    assert FLAGS.keys() == ReadOptions.model_fields.keys()


def test_flags_reach_the_command_as_options():
    calls = received("--unit", "kWh", "--column", "time=Tid", "--column", "forecast=P50", "--decimal", ",")
    options = ReadOptions(unit="kwh", columns={"time": "Tid", "forecast": "P50"}, decimal="comma")
    assert calls == [("farm.csv", options)]


def test_a_bad_flag_is_named():
    with pytest.raises(InvalidInputError, match="--timezone: 'Denmark' is not a time zone"):
        received("--timezone", "Denmark")
