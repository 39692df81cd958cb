"""A site's use of its daemon, in only what 89fd872 offers, so that the client of that release or a later one runs it.

    use_a_site.py fill SERVER TOKENS     leave something of every kind with the daemon
    use_a_site.py read SERVER TOKENS     print what the daemon says of it all, as JSON

TOKENS is a folder with the tokens of `admin`, `ada` and `bob`. The nodes are n1 and n2, each with a cpu and two gpus.
"""

import json
import sys
from dataclasses import asdict
from pathlib import Path

from hetopt import Client, Goal, Infeasible, NodeResult, Profile, RankResult, Run

SIZES = list(range(10, 101, 10))
# Seconds and joules for a unit of work, as uploaded.
RATES = {"cpu": (0.2, 10.0), "gpu": (0.1, 20.0)}
# What the processors of the applications that tune themselves take for a unit.
TRUE_S = {"cpu": 0.003, "gpu": 0.001, "new": 0.05}
NOISE = (1.0, 1.01, 0.99, 1.02, 0.98)


def linear(scale=1.0):
    return {
        name: Profile(SIZES, [scale * seconds * size for size in SIZES], [joules * size for size in SIZES])
        for name, (seconds, joules) in RATES.items()
    }


def rank_of(rank, name, share, time=1.0, energy=None, **fields):
    """One that took `time` and `energy` times what the upload says."""
    seconds, joules = RATES[name]
    energy_j = energy and energy * joules * share
    return RankResult(
        rank=rank, processor=name, share=share, time_s=time * seconds * share, energy_j=energy_j, **fields
    )


def report(client, app, *ranks, **fields):
    return client.report(Run(app=app, ranks=ranks, **fields), wait=True)


def drifted_run(client, number, cpu=1.3):
    """The cpu has become slower and the gpu hungrier."""
    noise = NOISE[number % len(NOISE)]
    ranks = rank_of(0, "cpu", 30, cpu * noise, noise), rank_of(1, "gpu", 70, noise, 1.2 * noise)
    promise = {"budget_time_s": 7.85, "budget_energy_j": 9000, "static_power_w": 50, "chance": 0.9}
    return report(client, "drifted", *ranks, run_id=f"run{number}", **promise)


def run_on_devices(client, number):
    """The last gpu of n2 is slow."""
    places = [(node, slot) for node in ("n1", "n2") for slot in range(3)]
    ranks = []
    for rank, (node, slot) in enumerate(places):
        time = NOISE[(number + rank) % len(NOISE)] * (1.4 if (node, slot) == ("n2", 2) else 1)
        ranks.append(rank_of(rank, "gpu" if slot else "cpu", 50, time, node=node, slot=slot))
    return report(client, "devices", *ranks)


def metered_run(client, number):
    """Only the node is metered, and the mix changes. The cpu takes 1.4 times its energy, and the gpu 0.7 times."""
    cpu, gpu = [(100, 10), (50, 50), (10, 100)][number % 3]
    energy_j = 1.4 * 10 * cpu + 0.7 * 20 * gpu + 100 * 20
    node = NodeResult(name="n1", duration_s=20, started_at=1e9 + 100 * number, exclusive=True, energy_j=energy_j)
    return report(
        client, "metered", rank_of(0, "cpu", cpu, node="n1"), rank_of(1, "gpu", gpu, node="n1"), nodes=(node,)
    )


def tuned_run(client, app, size, processors, number):
    plan = client.learning_plan(app, size, processors=processors)
    ranks = []
    for rank, (name, share) in enumerate(zip(plan.processors, plan.shares, strict=True)):
        seconds = RATES[name][0] if app == "joined" and name in RATES else TRUE_S[name]
        time_s = share * seconds * NOISE[(number + rank) % len(NOISE)] or None
        ranks.append(RankResult(rank=rank, processor=name, share=share, time_s=time_s))
    report(client, app, *ranks, revision=plan.revision, learn=True)
    return plan


def fill(admin, ada, bob):
    capped = Profile(
        sizes=[10, 10, 50, 50, 100, 100],
        times_s=[1, 1.2, 5, 6, 10, 12],
        energies_j=[200, 150, 1000, 750, 2000, 1500],
        settings=["300W", "200W"] * 3,
        repetitions=[3, 4, 5, 6, 7, 8],
        time_ci_s=[0.01] * 6,
        energy_ci_j=[2.0] * 6,
        time_sd_s=[0.02] * 6,
        energy_sd_j=[3.0] * 6,
        hole_sizes=[70],
        hole_settings=["200W"],
    )
    modelled = Profile(SIZES, [0.2 * size for size in SIZES], [8.0 * size for size in SIZES], modelled=True)
    admin.put_profiles("stored", {"cpu": modelled, "gpu": capped}, note="first")
    admin.put_profiles("stored", {"cpu": Profile([10, 100], [2, 20]), "gpu": capped}, note="only times")
    admin.rollback("stored", 1)
    admin.set_defaults("stored", Goal(max_slowdown=0.2), step=5, min_share=5, static_power_w=40)
    admin.put_profiles("removed", linear())
    admin.remove("removed")

    ada.put_profiles("private", linear())
    ada.set_sharing("private", plan="token:bob", report="", runs="gid:8")

    for app in ("drifted", "devices", "metered", "bent", "held", "frozen", "pinned"):
        admin.put_profiles(app, linear())
    for number in range(12):
        drifted_run(ada if number % 2 else bob, number)
        run_on_devices(ada, number)
        metered_run(ada, number)
        report(ada, "bent", rank_of(0, "gpu", 50, NOISE[number % 5]), rank_of(1, "cpu", 50))
        report(ada, "bent", rank_of(0, "gpu", 85, 1.25 * NOISE[number % 5]), rank_of(1, "cpu", 50))
        tuned_run(ada, "self-taught", 1000, "cpu,gpu", number)
    report(ada, "drifted", rank_of(0, "cpu", 30, failed=True), run_id="failed")
    report(ada, "drifted", rank_of(0, "cpu", 30, 1.3), run_id="half", rank_count=2)
    for _ in range(3):
        report(ada, "held", rank_of(0, "gpu", 50, 1000))
    admin.set_learning("frozen", frozen=True, independent_ranks=True)
    report(ada, "frozen", rank_of(0, "gpu", 50, 2))

    admin.put_profiles("joined", {"gpu": linear()["gpu"]})
    for number in range(6):
        tuned_run(admin, "joined", 90, "gpu,new", number)
    tuned_run(ada, "failing", 1000, "cpu,gpu", 0)
    too_much = RankResult(rank=0, processor="gpu", share=750, failed=True)
    report(ada, "failing", too_much, learn=True)

    before = pins(ada)
    admin.put_profiles("pinned", linear(scale=0.1))
    assert pins(ada) == before


def pins(client):
    """A plan, a step's launch and a refusal, each under its key."""
    launch = client.launch("pinned", 300, node="n2", nodes="n[1-2]", key="step")
    found = {"plan": client.plan("pinned", 100, key="job").to_json(), "launch": launch.plan.to_json()}
    found |= {"counts": launch.counts, "node": asdict(launch.node)}
    try:
        client.plan("pinned", 100, Goal(max_time_s=1), key="too soon")
    except Infeasible as error:
        found["refusal"] = error.best_time_s
    return found


def read(admin, ada, bob):
    apps = [revision.app for revision in admin.list_profiles()]

    def of_each(ask):
        return {app: ask(app) for app in apps}

    def revisions(app):
        return [asdict(admin.get_profiles(app, each.revision)) for each in admin.history(app)]

    def runs(app):
        return [admin.runs(app, run_id=run.run_id)[0].to_json() for run in admin.runs(app, limit=1000)]

    def plans(app):
        found = [admin.plan(app, size, step=1) for size in (85, 120)]
        if found[0].total_energy_j is not None:
            found += [admin.plan(app, 100, Goal(max_slowdown=0.3)), admin.front(app, 100)]
        return [each.to_json() for each in found]

    budget = Goal(max_time_s=9)
    return {
        "applications": [asdict(revision) for revision in admin.list_profiles()],
        "revisions": of_each(revisions),
        "defaults": of_each(lambda app: admin.get_defaults(app).to_json()),
        "sharing": of_each(lambda app: asdict(admin.sharing(app))),
        "runs": of_each(runs),
        "learning": of_each(lambda app: admin.learning(app).to_json()),
        "devices": of_each(lambda app: [asdict(device) for device in admin.devices(app)]),
        "plans": {app: plans(app) for app in apps if app not in ("self-taught", "failing")},
        "plans on nodes": admin.plan("devices", 400, nodes="n[1-2]", step=1).to_json(),
        "plans with a confidence": admin.plan("drifted", 100, budget, step=1, confidence=0.95).to_json(),
        "plans that tune": [admin.learning_plan(app, 1000).to_json() for app in ("self-taught", "failing")],
        "pins": pins(ada),
        "advice": ada.launch_advice("frozen"),
        "inventory": [asdict(node) for node in admin.inventory()],
        "callers": [(client.status().caller, client.status().rights) for client in (admin, ada, bob)],
    }


if __name__ == "__main__":
    action, server, tokens = sys.argv[1:]
    clients = [Client(server, timeout_s=120, token_file=Path(tokens, name)) for name in ("admin", "ada", "bob")]
    print(json.dumps({"fill": fill, "read": read}[action](*clients)))
