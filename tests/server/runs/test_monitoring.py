import re
import subprocess
import time
from pathlib import Path

from pytest import approx

from tests.support.needs import ROOT, program
from tests.support.runs import result

RULES = ROOT / "deploy" / "learning-alerts.yaml"
CASES = Path(__file__).with_name("alerts.yaml")


def promtool(*words, **options):
    command = [program("promtool", "prometheus"), *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_each_alert_fires_when_it_should_and_not_otherwise():
    promtool("test", "rules", CASES)
    assert set(re.findall(r"alert: (\w+)", RULES.read_text())) == set(
        re.findall(r"alertname: (\w+)", CASES.read_text())
    )


def test_the_alerts_name_metrics_that_exist_and_promtool_accepts_them(app):
    app.report(result("gpu"))
    text = app.daemon.metrics_text()
    promtool("check", "metrics", input=text)
    assert set(re.findall(r"hetopt_\w+", RULES.read_text())) <= set(re.findall(r"^hetopt_\w+", text, re.MULTILINE))


def test_the_metrics_show_error_drift_and_stale_processors(app):
    def metric(name, **labels):
        return app.daemon.metric(f"hetopt_{name}", app=app.name, **labels)

    assert metric("prediction_error_ratio") is None
    app.report(result("gpu", time=2), result("cpu", 10, time=0.8), repeat=3)
    assert metric("prediction_error_ratio", quantity="time") == approx(0.5)
    assert [metric("profile_drift_ratio", quantity=each) for each in ("time", "energy")] == approx([2, 1])
    assert [metric("runs_total", status=each) for each in ("learned", "held", "failed")] == [1, 2, 0]
    assert metric("stale_processors") == 0
    before = time.time()
    app.report(result("cpu", time=0.8), repeat=50)
    assert (metric("stale_processors"), metric("pending_runs"), metric("learning_frozen")) == (1, 0, 0)
    assert metric("prediction_error_ratio", quantity="time") == approx(0, abs=1e-6)
    assert before <= metric("profile_confirmed_timestamp_seconds") <= time.time()
