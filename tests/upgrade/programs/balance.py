"""A program with a Balancer that saves energy, in only what 89fd872 offers. It prints its last steps as JSON.

balance.py STEPS [--from STATE] [--profiles FILE] [--to FOLDER]
"""

import argparse
import json
from pathlib import Path

import hetoptd

# Seconds and joules for a unit of work. The two gpus differ, which only the Balancer's state can tell.
RATES = [
    {"": (0.004, 0.5)},
    {"300W": (0.001, 0.3), "200W": (0.0011, 0.2)},
    {"300W": (0.002, 0.6), "200W": (0.0022, 0.4)},
]
NOISE = (1.0, 1.01, 0.99, 1.005, 0.995)

parser = argparse.ArgumentParser()
parser.add_argument("steps", type=int)
parser.add_argument("--from", dest="state", type=Path)
parser.add_argument("--profiles")
parser.add_argument("--to", type=Path)
args = parser.parse_args()

goal, settings = hetoptd.Goal(max_slowdown=0.15), {"gpu": ["300W", "200W"]}
balancer = hetoptd.Balancer(7000, "cpu,gpu:2", goal, settings=settings, profiles=args.profiles)
if args.state:
    balancer.load_state_dict(json.loads(args.state.read_text()))
steps = []
for step in range(args.steps):
    plan = balancer.plan()
    steps.append({"shares": [float(share) for share in plan.shares], "settings": plan.settings, "time_s": plan.time_s})
    rates = [RATES[rank].get(setting, (0, 0)) for rank, setting in enumerate(plan.settings)]
    work = [share * NOISE[(step + rank) % len(NOISE)] for rank, share in enumerate(plan.shares)]
    balancer.observe(*([units * rate[figure] for units, rate in zip(work, rates, strict=True)] for figure in (0, 1)))
if args.to:
    (args.to / "state.json").write_text(json.dumps(balancer.state_dict()))
    balancer.save(args.to / "saved.csv")
print(json.dumps(steps))
