"""hetoptd with faults of our own making: `python planted.py KIND,KIND OPTIONS...`."""

import sys
from dataclasses import replace

from hetoptd.server.signals import hold_signals


def lost_write():
    """Every third upload is acknowledged with the current revision, and not stored."""
    from hetoptd.server.state.catalog import Catalog

    publish, calls = Catalog.publish, []

    def forgetful(self, app, *arguments, **keywords):
        calls.append(app)
        if len(calls) % 3 == 0 and app in self.snapshots:
            return self.snapshots[app].revision
        return publish(self, app, *arguments, **keywords)

    Catalog.publish = forgetful


def stale_read():
    """A replica that knows an application does not ask whether it has changed."""
    from hetoptd.server.state.catalog import Catalog

    find = Catalog.find

    def trusting(self, app, caller, use):
        return (use == "plan" and self.snapshots.get(app)) or find(self, app, caller, use)

    Catalog.find = trusting


def two_plans():
    """Each replica keeps its pins to itself."""
    from hetoptd.store.pins import PinStore

    PinStore.add = lambda _self, _id, pin, *_, **__: (pin, [])


def learned_twice():
    """A run's lesson is committed, but the first time its record is not."""
    from hetoptd.store.runs import RunStore

    update, seen = RunStore.update, set()

    def late(self, key, record):
        update(self, key, record if key in seen else replace(record, status="pending"))
        seen.add(key)

    RunStore.update = late


if __name__ == "__main__":
    hold_signals()
    from hetoptd.cli.daemon import main

    for kind in sys.argv[1].split(","):
        globals()[kind.replace(" ", "_")]()
    sys.exit(main(sys.argv[2:]))
