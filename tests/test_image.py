"""The Dockerfile, built by buildah without a registry or an engine, and its command run from the image."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest

from tests.support.processes import IS_LONG, NOWHERE, free_port, stand_in, wait_until
from tests.support.rig import ok

ROOT = Path(__file__).parents[1]
BASE = "docker.io/library/python:3.11-slim"  # the name that the Dockerfile asks for
IN_THE_BASE = "python3,python3-venv,python-is-python3,ca-certificates"

pytestmark = pytest.mark.skipif(
    not (IS_LONG and shutil.which("buildah") and shutil.which("mmdebstrap") and os.geteuid() == 0),
    reason="builds an image: set WINDBID_TEST_LONG=1, as root, with Debian's buildah and mmdebstrap",
)


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout.strip()


@pytest.fixture
def buildah(tmp_path, monkeypatch):
    monkeypatch.setenv("BUILDAH_ISOLATION", "chroot")
    store = tmp_path / "store"
    yield ["buildah", "--storage-driver", "vfs", "--root", store / "root", "--runroot", store / "run"]
    shutil.rmtree(store, ignore_errors=True)  # gigabytes, since vfs copies each layer


def build_image(buildah, folder):
    """Stand Debian 12 with its Python 3.11 in for the base. Its pip installs what this machine's has downloaded."""
    wheels, base, pip_conf = folder / "wheels", folder / "base.tar", folder / "pip.conf"
    run(sys.executable, "-m", "pip", "download", "-d", wheels, "-r", ROOT / "requirements.txt", "hatchling")
    run("mmdebstrap", "--variant=apt", f"--include={IN_THE_BASE},passwd", "bookworm", base)
    pip_conf.write_text("[global]\nno-index = true\nfind-links = /wheels\n")
    container = run(*buildah, "from", "scratch")
    run(*buildah, "add", container, base, "/")
    run(*buildah, "copy", container, pip_conf, "/etc/pip.conf")
    run(*buildah, "commit", "--rm", container, BASE)
    options = ["--pull-never", "--format", "docker", "--volume", f"{wheels}:/wheels:ro", "--tag", "windbid"]
    run(*buildah, "build", *options, ROOT)
    return json.loads(run(*buildah, "inspect", "--type", "image", "windbid"))["Docker"]["config"]


def test_the_image_builds_and_serves_a_warmed_up_offer(shared, buildah, tmp_path):
    image, port = build_image(buildah, tmp_path), str(free_port())
    container = run(*buildah, "from", "--pull-never", "windbid")

    def inside(command, **settings):
        """Give the command a free port on loopback, since it shares this machine's network."""
        variables = [f"--env=WINDBID_{name.upper()}={value}" for name, value in settings.items()]
        words = [word.replace("8000", port).replace("0.0.0.0", "127.0.0.1") for word in command]
        return [*buildah, "run", *variables, container, "--", *words]

    assert run(*inside(["id", "-u"])) == "10001"
    run(*inside(["python", "-c", "import lightgbm, windbid"]))
    with ExitStack() as running, (tmp_path / "log").open("w") as log:
        feed = running.enter_context(stand_in(shared, "--today", "2025-11-05"))
        command = inside(image["Cmd"], api_key="key", energinet_url=feed.base_url, weather_url=NOWHERE)
        server = running.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
        running.callback(server.terminate)
        http = httpx.Client(base_url=f"http://127.0.0.1:{port}", headers={"Authorization": "Bearer key"})
        running.enter_context(http)

        def is_healthy():
            assert server.poll() is None, (tmp_path / "log").read_text()
            check = subprocess.run(inside(image["Healthcheck"]["Test"][1:]), capture_output=True, check=False)
            return check.returncode == 0

        wait_until(is_healthy, 300)
        (line, *_) = wait_until(lambda: ok(http.get("/assets/dk1-onshore/offers", timeout=60))["items"], 300)
        assert (line["status"], line["model_version"] > 85 * 24) == ("offered", True)
        assert http.get("/", timeout=60).status_code == 200
