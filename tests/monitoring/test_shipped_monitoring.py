"""The Prometheus rules and the Grafana dashboard in `config/`, against what `/metrics` really gives."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from app.monitoring.alerts import AlertWatcher
from tests.support.rig import DAY, HOUR, ON_PAPER, ok

CONFIG = Path(__file__).parents[2] / "config"
RULES_FILE = CONFIG / "prometheus-rules.yml"
RULES = yaml.safe_load(RULES_FILE.read_text())["groups"][0]["rules"]
PANELS = json.loads((CONFIG / "grafana-dashboard.json").read_text())["panels"]
PANEL_QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]

needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool on the PATH")


def promtool(*arguments):
    result = subprocess.run(["promtool", *arguments], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr


def scrape(rig):
    families = text_string_to_metric_families(rig.http.get("/metrics").text)
    return [sample for family in families for sample in family.samples]


def assert_holds(folder, samples, expected, *, up=1):
    """Have promtool evaluate queries after two hours in which two replicas gave these samples."""
    series = [
        {"series": f"{name}{{{','.join(f'{key}={json.dumps(text)}' for key, text in pairs.items())}}}"}
        | {"values": f"{value:f}+0x120"}
        for name, labels, value, *_ in [*samples, ("up", {}, up)]
        for pairs in (labels | {"job": "windbid", "instance": replica} for replica in "ab")
    ]
    checks = [
        {"expr": query, "eval_time": "2h", "exp_samples": [{"labels": each, "value": 1} for each in labels]}
        for query, labels in expected.items()
    ]
    trial = {"rule_files": [str(RULES_FILE)], "tests": [{"input_series": series, "promql_expr_test": checks}]}
    trial["tests"][0]["interval"] = "1m"
    (folder / "trial.yml").write_text(json.dumps(trial))
    promtool("test", "rules", folder / "trial.yml")


def firing(*names):
    return {
        'count by (alertname) (ALERTS{alertstate="firing"})': [f'{{alertname="Windbid{n}"}}' for n in names]
    }


@pytest.fixture
def bidding(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.tick()
    return quick_rig


def test_each_querys_metrics_and_label_values_are_served(bidding):
    samples = scrape(bidding)
    for query in PANEL_QUERIES + [rule["expr"] for rule in RULES if rule["alert"] != "WindbidDown"]:
        selectors = re.findall(r"(windbid_\w+)(?:\{(.*?)\})?", query)
        assert selectors, query
        for name, matchers in selectors:
            served = {pair for sample in samples if sample.name == name for pair in sample.labels.items()}
            named = {
                (key, each)
                for key, text in re.findall(r'(\w+)[=!~]+"(.*?)"', matchers)
                for each in text.split("|")
            }
            assert name in {sample.name for sample in samples}, query
            assert named <= served, query
            assert set(re.findall(r"by \((\w+)\)", query)) <= {key for key, _ in served}, query


@needs_promtool
def test_a_healthy_service_fires_no_rule_and_fills_every_panel(bidding, tmp_path):
    promtool("check", "rules", "--lint-fatal", RULES_FILE)
    has_data = {f"count({query}) > bool 0": ["{}"] for query in PANEL_QUERIES}
    assert_holds(tmp_path, scrape(bidding), firing() | has_data)


@needs_promtool
def test_real_troubles_fire_each_rule_once_for_all_replicas(bidding, tmp_path):
    rig = bidding
    assert_holds(tmp_path, [], firing("Down"), up=0)

    rig.put_asset("unread", ON_PAPER, production="metered", meter_delay_hours=0)
    rig.tick()
    rig.tick(rig.clock.now + 6 * HOUR)
    AlertWatcher(rig.service, destinations=1).check_all()
    rig.clock.now += HOUR / 4
    assert_holds(tmp_path, scrape(rig), firing("GateAtRisk", "NeedsAttention", "AlertsUnsent"))

    ok(rig.post("/pause"))
    rig.clock.now += DAY
    kept = ("windbid_cycling", "windbid_assets", "windbid_paused")
    samples = [each for each in scrape(rig) if each.name in kept or "ImbalancePrice" in each.labels.values()]
    slow = ("windbid_cycle_duration_seconds", {}, 121)
    assert_holds(tmp_path, [*samples, slow], firing("NotCycling", "LeftPaused", "FeedStale", "CycleSlow"))
