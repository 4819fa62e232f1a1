"""The published schema: its examples work, the service keeps to it, and it never breaks a released client."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.compatibility import breaks
from tests.support.processes import IS_LONG, Server
from tests.support.rig import ok
from windbid.market.periods import iso

RELEASED = sorted((Path(__file__).parent / "released").glob("openapi-*.json"))
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def example(schema, document):
    if "examples" in schema:
        return schema["examples"][0]
    if "anyOf" in schema:
        return example(schema["anyOf"][0], document)
    if "$ref" in schema:
        return example(document["components"]["schemas"][schema["$ref"].rpartition("/")[2]], document)
    return {name: field["examples"][0] for name, field in schema["properties"].items() if "examples" in field}


def test_every_example_works_as_shown_on_the_default_asset(quick_rig):
    quick_rig.put_asset()
    document = quick_rig.api.openapi()
    bodies = {
        (method, path): example(content["application/json"]["schema"], document)
        for path, operations in document["paths"].items()
        for method, operation in operations.items()
        if "application/json" in (content := operation.get("requestBody", {}).get("content", {}))
    }
    assert len(bodies) > 10
    for (method, path), body in bodies.items():
        starts = [
            p["schema"]["examples"][0]
            for p in document["paths"][path][method].get("parameters", [])
            if p["name"] == "delivery_start"
        ]
        url = path.format(asset="default", delivery_start="".join(starts))
        # No fixed time lies within the life of every installation's models.
        own = {"at": iso(quick_rig.clock.now)} if path.endswith("/restore") else {}
        ok(quick_rig.http.request(method, url, json=body | own))


def test_no_released_client_is_broken(quick_rig):
    assert RELEASED
    for snapshot in RELEASED:
        assert list(breaks(json.loads(snapshot.read_text()), quick_rig.api.openapi())) == [], snapshot.name


@pytest.mark.parametrize(
    "change",
    [
        lambda api, _: api["paths"].pop("/settle"),
        lambda api, _: api["paths"]["/settle"]["post"]["responses"].pop("202"),
        lambda api, _: api["paths"]["/assets/{asset}/offers"]["get"]["parameters"].pop(),
        lambda _, schemas: schemas["OfferRequest"]["properties"].pop("features"),
        lambda _, schemas: schemas["OfferRequest"].update(required=["asset"]),
        lambda _, schemas: schemas["OfferRequest"]["properties"]["asset"].update(default="other"),
        lambda _, schemas: schemas["OfferBatch"]["properties"]["items"].update(maxItems=10),
        lambda _, schemas: schemas["OlnvSettings"]["properties"].pop("eta"),
        lambda _, schemas: schemas["Offer"]["properties"].pop("offer_mwh"),
        lambda _, schemas: schemas["Offer"]["required"].remove("offer_mwh"),
        lambda _, schemas: schemas["Offer"]["properties"]["offer_mwh"].update(type="string"),
    ],
)
def test_the_comparison_catches_a_break(change):
    before, after = (json.loads(RELEASED[-1].read_text()) for _ in range(2))
    change(after, after["components"]["schemas"])
    assert list(breaks(before, after))


@pytest.mark.parametrize("asset", ["default", None, "dk1-onshore"] if IS_LONG else ["default"])
def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_schema(postgres_url, tmp_path, asset):
    """Postgres is the stricter about text and numbers. Without a given asset, most paths end in a 404."""
    (tmp_path / "schemathesis.toml").write_text(f'[parameters]\n"path.asset" = "{asset}"' if asset else "")
    depth = ["--max-examples=60"] if IS_LONG else ["--max-examples=10", "--phases=examples,fuzzing"]
    options = [
        "--seed=0",
        f"--checks={CHECKS}",
        "--generation-database=none",
        "--suppress-health-check=all",
        *depth,
    ]
    with Server(postgres_url) as server:
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{server.url}/openapi.json",
            *options,
        ]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        tracebacks = [line for line in server.log().splitlines() if "Traceback" in line]
    sys.stdout.write(result.stdout)
    assert result.returncode == 0, "\n".join([result.stderr, *tracebacks[:3]])
    assert int(re.search(r"(\d+) generated", result.stdout)[1]) > 100
