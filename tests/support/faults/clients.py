"""Clients that upload, roll back, plan, ask by key and report, and the history of what they were told.

The application `marked` shows in every plan which upload it came from. `taught` gets the runs. Each of those is on
nodes of its own, so the daemon's count of a device's runs says how often that one run was learned.
"""

import itertools
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from hetopt import Client, Run, Unavailable
from hetoptd.profiles.columns import to_columns
from tests.support.faults.checker import Event, Outcome
from tests.support.runs import linear_profiles, result
from tests.support.uploads import marked

TIMEOUT_S = 5
_PAUSE_S = 0.05


class Clients:
    def __init__(self, site, seed):
        self.history = []
        self._site, self._seed = site, seed
        self._marks, self._runs = itertools.count(1), itertools.count()
        self._newest = 1
        self._ending = threading.Event()
        with self._connect(site.addresses, timeout_s=120) as client:
            client.put_profiles("taught", to_columns(linear_profiles()))
            self._upload(client, None)

    def _connect(self, addresses, **options):
        return Client(",".join(addresses), **{"timeout_s": TIMEOUT_S, "retry": True} | self._site.credentials | options)

    @contextmanager
    def working(self):
        """Some clients fail over. The readers that do not are the ones who would meet a stale replica."""
        everywhere = self._site.addresses
        crew = [(work, everywhere) for work in (self._upload, self._roll_back, self._ask_by_key, self._report) * 2]
        crew += [(work, [address]) for work in (self._plan, self._ask_by_key) for address in everywhere]
        crew += [(self._plan, everywhere)]
        with ThreadPoolExecutor(len(crew)) as threads:
            futures = [threads.submit(self._keep_at, number, *member) for number, member in enumerate(crew)]
            try:
                yield
            finally:
                self._ending.set()
        for future in futures:
            future.result()

    def _keep_at(self, number, work, addresses):
        rng = random.Random(f"{self._seed} {number}")
        pause_s = _PAUSE_S * (6 if work in (self._upload, self._roll_back, self._report) else 1)
        while not self._ending.is_set():
            # A new client starts at any replica.
            with self._connect(addresses) as client:
                for _ in range(5):
                    work(client, rng)
                    if self._ending.wait(rng.uniform(0, 2 * pause_s)):
                        return

    def _record(self, client, kind, subject, call):
        began = time.monotonic()
        try:
            answer = call()
        except Unavailable:
            answer = None
        self.history.append(Event(kind, subject, began, time.monotonic(), answer, "," in client.server))
        return answer

    def _upload(self, client, _):
        mark = next(self._marks)
        revision = self._record(client, "upload", mark, lambda: client.put_profiles("marked", marked(mark)).revision)
        self._newest = revision or self._newest

    def _roll_back(self, client, _):
        target = self._newest
        self._record(client, "rollback", target, lambda: client.rollback("marked", target).revision)

    def _plan(self, client, _, key=None):
        def ask():
            plan = client.launch("marked", 8, node="", key=key).plan if key else client.plan("marked", 8)
            return plan.revision, plan.time_s

        self._record(client, "key" if key else "plan", key, ask)

    def _ask_by_key(self, client, rng):
        """Most ask for the key of this moment, and so race for it. Some ask for one from before the last faults."""
        moments_ago = rng.choice([0, 0, 0, 1, rng.randrange(200)])
        self._plan(client, rng, f"step {int(time.monotonic() / _PAUSE_S) - moments_ago}")

    def _report(self, client, rng):
        """In two parts, one of which is sent twice. The times drift, so that learning keeps publishing."""
        number = next(self._runs)
        ratio = 1 + 0.001 * abs(number % 200 - 100)
        for rank in rng.sample([0, 1, 1], 3):
            ranks = (result("gpu", time=ratio, rank=rank, node=f"run{number}-{rank}", slot=0),)
            part = Run(app="taught", run_id=f"run{number}", ranks=ranks, rank_count=2)
            self._record(client, "report", (part.run_id, rank), lambda part=part: client.report(part).status)

    def outcome(self):
        """What the site holds once the faults are over and learning has caught up."""
        with self._connect(self._site.addresses, timeout_s=300) as client:
            runs = client.runs("taught", limit=10**6, wait=True)
            marks = {
                each.revision: client.get_profiles("marked", each.revision).profiles["cpu"].times_s[0]
                for each in client.history("marked")
            }
            lessons = {}
            for device in client.devices("taught"):
                run_id = device.node.partition("-")[0]
                lessons[run_id] = max(lessons.get(run_id, 0), device.runs)
            return Outcome(marks, {run.run_id: (run.ranks_reported, run.status) for run in runs}, lessons)
