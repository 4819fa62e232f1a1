"""What can be checked of the packages and the image without a Docker engine."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml

from app.settings import Settings
from tests.support.processes import IS_LONG, Server, environment, free_port, stand_in, wait_until
from tests.support.rig import ok

ROOT = Path(__file__).parents[1]
TOOLS = Path(sys.executable).parent
installs = pytest.mark.skipif(not IS_LONG, reason="installs packages anew: set WINDBID_TEST_LONG=1")


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_dockerfile_passes_hadolint():
    run(TOOLS / "hadolint", ROOT / "Dockerfile")


def test_the_compose_file_fits_the_compose_specification():
    run(TOOLS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", ROOT / "docker-compose.yml")


def left_out_by(service):
    """Name the settings in `.env` that Compose would not hand to this service as they are written there."""
    names = {f"WINDBID_{name}".upper() for name in Settings.model_fields}
    fixed = service["environment"]
    from_file = names - set(fixed) if service.get("env_file") == ".env" else set()
    return names - from_file - {name for name, value in fixed.items() if value.startswith(f"${{{name}:")}


def test_compose_passes_on_every_setting_but_its_own_database():
    service = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["windbid"]
    assert left_out_by(service) == {"WINDBID_DATABASE_URL"}
    assert "WINDBID_LOG_FORMAT" in left_out_by(service | {"env_file": None})


@installs
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout_it_makes_a_warmed_up_offer(shared, tmp_path, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    run(sys.executable, "-m", "venv", "venv")
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run("venv/bin/pip", "wheel", "--no-deps", ROOT)
        (package,) = tmp_path.glob("*.whl")
    run("venv/bin/pip", "install", package)
    with stand_in(shared, "--today", "2025-11-05") as feed:
        began = time.monotonic()
        with Server("", program=tmp_path / "venv/bin/windbid", energinet_url=feed.base_url) as server:
            (line, *_) = wait_until(lambda: ok(server.http.get("/assets/dk1-onshore/offers"))["items"])
            sys.stdout.write(f"{source}: first offer after {time.monotonic() - began:.1f} s\n")
            assert (line["status"], line["model_version"] > 85 * 24) == ("offered", True)
            assert [server.http.get(page).status_code for page in ("/", "/docs")] == [200, 200]
    assert (tmp_path / "windbid.db").exists()


@installs
def test_the_images_steps_and_command_work_on_postgres(tmp_path, postgres_url):
    port, prefix, source = str(free_port()), tmp_path / "opt", tmp_path / "src"
    dockerfile = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
    dockerfile = (
        dockerfile.replace("/opt/windbid", str(prefix)).replace("8000", port).replace("0.0.0.0", "127.0.0.1")
    )
    _, build, final = dockerfile.split("FROM ")
    source.mkdir()
    for step, arguments in re.findall(r"^(COPY|RUN) (.*)", build, re.MULTILINE):
        if step == "RUN":
            run("sh", "-c", arguments, cwd=source, env=os.environ | {"PATH": f"{TOOLS}:{os.defpath}"})
        else:
            run("cp", "-r", *(ROOT / name for name in arguments.split()[:-1]), source)
    shutil.rmtree(source)
    health_check, command = map(json.loads, re.findall(r"CMD (\[.*\])", final))
    settings = {
        name: value for name, value in environment(postgres_url, api_key="key").items() if "WINDBID" in name
    }
    clean = {"env": settings | {"PATH": str(prefix / "bin")}, "cwd": tmp_path}
    assert subprocess.run(health_check, check=False, capture_output=True, **clean).returncode != 0
    with subprocess.Popen(command, **clean) as server:
        try:
            wait_until(
                lambda: (
                    subprocess.run(health_check, check=False, capture_output=True, **clean).returncode == 0
                )
            )
            run("windbid", "status", "dk1-onshore", **clean)
        finally:
            server.terminate()
