"""A real daemon, in a short temporary folder of its own.

with Daemon(config={"inventory": [{"nodes": "gpu[1-2]", "processors": "P0,P1"}]}) as daemon:
    daemon.put("paper", PAPER_EXAMPLE)
    plan = daemon.client().plan("paper", 4)
    hetopt("status", env=daemon.env)
"""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import tempfile
import time
import urllib.request
from contextlib import closing
from pathlib import Path

from tests.support.commands import BIN
from tests.support.postgresql import chosen_database, shared_server


def wait_for(condition, what, timeout_s=120):
    """Return the first true value of `condition()`. The limit only ends a test that has already failed."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


class Daemon:
    """Listens on `folder/hetoptd.sock`, with metrics on a free port, unless `config` says otherwise.

    `prefix` goes before the command, to run it in a namespace. Port 0 is a free port; `addresses` has the real ones.
    Its store is the one that the tests are run on, unless `config` names a database or `sqlite` is true.
    """

    def __init__(self, config=None, *, prefix=(), env=None, sqlite=False):
        self.folder = Path(tempfile.mkdtemp(prefix="hetoptd-", dir="/tmp"))
        self.socket = self.folder / "hetoptd.sock"
        self.state_dir = self.folder / "state"
        self.config_file = self.folder / "hetoptd.yaml"
        self.log_file = self.folder / "log"
        self.command = [*prefix, str(BIN / "hetoptd"), "--config", str(self.config_file)]
        self.process = None
        self.addresses = []
        self.metrics_address = ""
        self._environment = os.environ | (env or {})
        self._clients = []
        self._database = None if sqlite or "database" in (config or {}) else chosen_database()
        self.configure(config)

    def configure(self, config):
        """Write the configuration file."""
        defaults = {
            "state_dir": str(self.state_dir),
            "listeners": [{"address": f"unix:{self.socket}"}],
            "metrics": "127.0.0.1:0",
        }
        if self._database:
            defaults |= shared_server().config(self._database)
        self.config_file.write_text(json.dumps(defaults | (config or {})))

    @property
    def address(self):
        """The first listener's."""
        return self.addresses[0]

    @property
    def env(self):
        return {"HETOPT_SERVER": self.address}

    def start(self):
        starts = len(self.events("ready"))
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                self.command, env=self._environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        wait_for(lambda: len(self.events("ready")) > starts or self.process.poll() is not None, "hetoptd to start")
        assert self.process.poll() is None, self.log_file.read_text()
        ready = self.events("ready")[-1]
        self.addresses, self.metrics_address = ready["listeners"], ready["metrics"]
        return self

    def stop(self, signal_number=signal.SIGTERM):
        """Return the exit status."""
        self.process.send_signal(signal_number)
        self.process.send_signal(signal.SIGCONT)
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()

    def restart(self, signal_number=signal.SIGTERM):
        self.stop(signal_number)
        return self.start()

    def reload(self):
        """Send SIGHUP, and return the log's record of the outcome."""
        outcomes = ("reloaded", "reload_failed")
        before = len(self.events(*outcomes))
        self.process.send_signal(signal.SIGHUP)
        return wait_for(lambda: self.events(*outcomes)[before:], "hetoptd to reload")[0]

    def client(self, address=None, **options):
        """A client that is closed with the daemon."""
        from hetopt import Client

        self._clients.append(Client(address or self.address, **({"timeout_s": 120} | options)))
        return self._clients[-1]

    def put(self, app, profiles, **options):
        """Upload a profile file, or a mapping of `hetoptd.profiles.Profile`. Return the revision's number."""
        from hetoptd.profiles import read_profiles
        from hetoptd.profiles.columns import to_columns

        if isinstance(profiles, str | Path):
            profiles = read_profiles(profiles)
        with self.client(**options) as client:
            return client.put_profiles(app, to_columns(profiles)).revision

    def concluded_runs(self, app, count):
        """The runs, oldest first and with their ranks, once `count` have arrived whole and have been learned from.

        `runs(wait=True)` alone is not enough after a Slurm step, whose nodes may still be reporting. It waits only for
        runs that were whole when it was called, and one that became whole meanwhile is listed as pending.
        """
        with self.client() as client:

            def have_arrived():
                return [run.ranks_reported == run.rank_count for run in client.runs(app)] == [True] * count

            wait_for(have_arrived, "the reports")
            return [client.runs(app, run_id=run.run_id, wait=True)[0] for run in reversed(client.runs(app))]

    def execute(self, statement):
        """Run SQL on its database."""
        if self._database:
            return shared_server().execute(statement, self._database)
        with closing(sqlite3.connect(self.state_dir / "hetoptd.db")) as database, database:
            return database.execute(statement).fetchall()

    def events(self, *names):
        """The log's records, or those with one of these event names."""
        lines = self.log_file.read_text().split("\n")[:-1] if self.log_file.exists() else []
        records = (json.loads(line) for line in lines if line.startswith("{"))
        return [record for record in records if not names or record["event"] in names]

    def metrics_text(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self.metrics_address}/metrics", timeout=60) as response:
            return response.read().decode()

    def metric(self, name, **labels):
        """The sum of the samples that have these labels, or None if there are none."""
        from prometheus_client.parser import text_string_to_metric_families

        samples = (s for family in text_string_to_metric_families(self.metrics_text()) for s in family.samples)
        values = [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]
        return sum(values) if values else None

    def close(self):
        for client in self._clients:
            client.close()
        if self.process is not None:
            self.stop()
        if self._database:
            shared_server().execute(f"DROP DATABASE {self._database} WITH (FORCE)")
        shutil.rmtree(self.folder)

    def __enter__(self):
        try:
            return self if self.process else self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_):
        self.close()
