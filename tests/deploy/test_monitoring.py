"""The metrics, and what deploy/ builds on them, against a real Prometheus."""

import json
import re
import subprocess
from pathlib import Path

import pytest
import yaml

from hetopt import Goal, Infeasible
from hetopt.runs import RankResult, Run
from hetoptd.server.metrics.endpoint import DEFAULT_ADDRESS
from tests.support.commands import PAPER_EXAMPLE
from tests.support.daemon import Daemon, wait_for
from tests.support.needs import ROOT, program
from tests.support.prometheus import prometheus

DEPLOY = ROOT / "deploy"
APP = 'say "a/b" \\n'
DASHBOARD = json.loads((DEPLOY / "grafana-dashboard.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
RULES = [rule for group in yaml.safe_load((DEPLOY / "alerts.yaml").read_text())["groups"] for rule in group["rules"]]


@pytest.fixture(scope="module")
def daemon():
    with Daemon() as daemon:
        client = daemon.client()
        daemon.put(APP, PAPER_EXAMPLE)
        wait_for(lambda: client.status().tables, "the table")
        for size in (4, 4, 5):
            client.plan(APP, size)
        with pytest.raises(Infeasible):
            client.plan(APP, 4, Goal(max_time_s=1))
        client.report(Run(app=APP, ranks=(RankResult(rank=0, processor="P0", share=2, time_s=2.01),)), wait=True)
        yield daemon


@pytest.fixture(scope="module")
def server(daemon, tmp_path_factory):
    config = yaml.safe_load((DEPLOY / "prometheus.yaml").read_text())
    config["rule_files"] = [str(DEPLOY / name) for name in config["rule_files"]]
    (job,) = config["scrape_configs"]
    assert job["static_configs"] == [{"targets": [DEFAULT_ADDRESS]}]
    job |= {"scrape_interval": "1s", "static_configs": [{"targets": [daemon.metrics_address]}]}
    with prometheus(tmp_path_factory.mktemp("prometheus"), config=config) as server:
        server.wait_for("count_over_time(hetopt_build_info[1h]) > 1")
        yield server


def promtool(*words, **options):
    command = [program("promtool", "prometheus"), *words]
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_promtool_accepts_the_metrics_and_the_scrape_configuration(daemon):
    promtool("check", "metrics", input=daemon.metrics_text())
    promtool("check", "config", DEPLOY / "prometheus.yaml")


def test_each_alert_fires_when_it_should_and_only_then():
    cases = Path(__file__).with_name("alerts.test.yaml")
    promtool("test", "rules", cases)
    assert set(re.findall(r'alertname="(\w+)"', cases.read_text())) == {rule["alert"] for rule in RULES}


@pytest.mark.parametrize(
    ("query", "value"),
    [
        ('hetopt_requests_total{method="Plan", code="OK"}', 3),
        ('hetopt_requests_total{method="Plan", code="FAILED_PRECONDITION"}', 1),
        ('hetopt_request_duration_seconds_count{method="Plan"}', 4),
        ('hetopt_cache_hits_total{cache="answers"}', 1),
        ('hetopt_cache_hits_total{cache="tables"}', 3),
        ('hetopt_cache_bytes{cache="tables"} > bool 0', 1),
        ("hetopt_build_duration_seconds_count", 1),
        (f"hetopt_unmet_budgets_total{{app={json.dumps(APP)}}}", 1),
        (f"hetopt_profile_revision{{app={json.dumps(APP)}}}", 1),
        ("abs(time() - hetopt_profile_updated_timestamp_seconds) < bool 600", 1),
    ],
)
def test_prometheus_scrapes_what_happened(server, query, value):
    assert [float(series["value"][1]) for series in server.query(query)] == [value]


@pytest.mark.parametrize("query", QUERIES + [rule["expr"] for rule in RULES])
def test_each_query_runs_and_names_series_that_exist(server, query):
    query = query.replace("$instance", ".+").replace("$__rate_interval", "1h")
    server.query(query)
    selectors = re.findall(r"\b(?:hetopt_\w+|process_\w+|up\b)(?:\{[^}]*\})?", query)
    assert selectors
    assert [selector for selector in selectors if not server.query(selector)] == []
