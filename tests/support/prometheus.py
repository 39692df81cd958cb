"""A real Prometheus on loopback, with past samples filled in so that tests need not wait for scrapes."""

import json
import re
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from tests.support.needs import program

START_TIMEOUT_S = 60


@dataclass(frozen=True)
class PrometheusServer:
    url: str

    def get(self, path, **parameters):
        """The `data` of an API call, such as get("targets")."""
        address = f"{self.url}/api/v1/{path}?{urlencode(parameters, doseq=True)}"
        with build_opener(ProxyHandler({})).open(address, timeout=30) as reply:
            return json.load(reply)["data"]

    def query(self, expression):
        return self.get("query", query=expression)["result"]

    def wait_for(self, expression, timeout_s=60):
        """The first result of `expression` that is not empty."""
        deadline = time.monotonic() + timeout_s
        while not (result := self.query(expression)):
            assert time.monotonic() < deadline, f"Prometheus never had {expression}"
            time.sleep(0.05)
        return result


def sampled(value_at, start_s, end_s, step_s):
    """Samples of a function of the seconds since `start_s`, for `series`."""
    return [(start_s + at * step_s, value_at(at * step_s)) for at in range(int((end_s - start_s) / step_s) + 1)]


@contextmanager
def prometheus(folder, *, series=None, targets=(), scrape_interval="100ms", config=None):
    """Run a Prometheus that keeps its files in `folder`.

    `series` maps text like 'power_watts{node="a"}' to [(Unix time, value), ...]; keep the times within the last days.
    `targets` are HOST:PORT to scrape; the first scrape comes about five seconds after the start.
    `config` is a whole configuration, as a dict, in place of that.
    """
    server = program("prometheus", "prometheus")
    folder.mkdir(parents=True, exist_ok=True)
    if series:
        _backfill(folder, series)
    config = config or {
        "global": {"scrape_interval": scrape_interval},
        "scrape_configs": [{"job_name": "test", "static_configs": [{"targets": list(targets)}]}],
    }
    (folder / "prometheus.yml").write_text(json.dumps(config))
    log = folder / "prometheus.log"
    flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"]
    with log.open("w") as output:
        process = subprocess.Popen([server, *flags, "--web.listen-address=127.0.0.1:0"], stdout=output, stderr=output)
    try:
        yield PrometheusServer(f"http://{_address(process, log)}")
    finally:
        process.kill()
        process.wait()


def _backfill(folder, series):
    lines = [f"{name} {value} {time_s:.3f}" for name in sorted(series) for time_s, value in series[name]]
    (folder / "past.txt").write_text("\n".join([*lines, "# EOF\n"]))
    command = [program("promtool", "prometheus"), "tsdb", "create-blocks-from", "openmetrics", "past.txt", "data"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def _address(process, log):
    deadline = time.monotonic() + START_TIMEOUT_S
    while True:
        text = log.read_text()
        listening = re.search(r'msg="Listening on".* address=(127\.0\.0\.1:\d+)', text)
        if listening and "Server is ready to receive web requests" in text:
            return listening[1]
        assert process.poll() is None and time.monotonic() < deadline, text
        time.sleep(0.02)
