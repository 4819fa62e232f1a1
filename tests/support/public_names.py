"""Lists what a release freezes, besides its routes: `python -m tests.support.public_names`."""

import inspect
import sys

from typer.main import get_command

import windbid
from app.cli.main import cli
from app.settings import Settings


def public_names():
    yield from library_names()
    yield from commands_and_settings()


def library_names():
    """Yield each name in `windbid.__all__`, and each public member of its classes, with the parameters."""
    for name in windbid.__all__:
        found = getattr(windbid, name)
        yield " ".join([f"windbid:{name}", *_parameters(found)])
        for member, value in vars(found).items() if inspect.isclass(found) else ():
            if not member.startswith("_"):
                yield " ".join([f"windbid:{name}.{member}", *_parameters(value)])


def commands_and_settings():
    yield from _commands(get_command(cli), "windbid")
    yield from (f"setting WINDBID_{name.upper()}" for name in Settings.model_fields)


def _commands(command, words):
    yield f"command {words}"
    flags = (flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
    yield from (f"command {words} {flag}" for flag in flags if flag.startswith("-"))
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _commands(subcommand, f"{words} {name}")


def _parameters(found):
    if not inspect.isfunction(found):
        return getattr(found, "_fields", ())
    return [
        each.name + "=" * (each.kind is each.KEYWORD_ONLY)
        for each in inspect.signature(found).parameters.values()
        if each.name != "self" and each.kind not in {each.VAR_KEYWORD, each.VAR_POSITIONAL}
    ]


if __name__ == "__main__":
    sys.stdout.writelines(f"{name}\n" for name in public_names())
