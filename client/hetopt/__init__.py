"""The client of hetoptd, and the types that all three packages share. It loads neither numpy nor the daemon's code.

request                 what to split, over which processors
goal                    which point of a front is the plan
options                 the planning options, each declared once
learn                   what a job that tunes itself is told beside its goal
results, result_fields  fronts and plans
cautions, notebook      their warnings, and their HTML form
runs                    reported runs
records, sharing        what else the daemon holds: profiles, nodes, its status, and who may use an application
recipes                 how a spec runs each processor
errors                  every failure that a caller can act on
units                   durations, energies and the like, as people type them
messages, printable     one-line messages, with users' text as text
timing, result_file     for programs: timing a kernel, and telling the launch
mpi                     for mpi4py programs: counts and displacements
old_names, old_imports  the names of earlier releases, which still import
accounting/             the rules by which a run is counted
rpc/                    the blocking and the asyncio client
host/                   what this host has: CPUs, GPUs, processes and names
meters/                 reading energy
controls/               applying power limits and clocks
include/                the C header
v1/                     the generated stubs
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hetopt import old_imports
from hetopt.errors import (
    BadInput,
    Cancelled,
    DeadlineExceeded,
    Denied,
    HetoptError,
    Infeasible,
    LimitExceeded,
    NotFound,
    Unavailable,
)
from hetopt.goal import Goal
from hetopt.request import Request
from hetopt.results import Front, Plan, Point

# The one statement of the release. The build, the commands and the daemon all read it here.
__version__ = "0.2.0"

old_imports.install()

if TYPE_CHECKING:
    from hetopt.options import Defaults, Options
    from hetopt.records import DeviceFactor, Node, Profile, Revision, Slot, Status, StoredProfiles
    from hetopt.rpc.aio import AsyncClient
    from hetopt.rpc.client import Client
    from hetopt.rpc.credentials import Unauthenticated
    from hetopt.rpc.wire.launches import Launch
    from hetopt.runs import HeldMove, Learning, NodeResult, ProcessorLearning, RankRecord, RankResult, Run, RunRecord
    from hetopt.sharing import Sharing
    from hetopt.timing import timed_kernel
else:
    # Launch hooks pay for every import, and grpc takes longer than all the rest.
    _LAZY = {
        "AsyncClient": "rpc.aio",
        "Client": "rpc.client",
        "Launch": "rpc.wire.launches",
        "Sharing": "sharing",
        "Unauthenticated": "rpc.credentials",
        **dict.fromkeys(("Defaults", "Options"), "options"),
        **dict.fromkeys(("DeviceFactor", "Node", "Profile", "Revision", "Slot", "Status", "StoredProfiles"), "records"),
        **dict.fromkeys(("NodeResult", "RankRecord", "RankResult", "Run", "RunRecord"), "runs"),
        **dict.fromkeys(("HeldMove", "Learning", "ProcessorLearning"), "runs"),
        "timed_kernel": "timing",
    }

    def __getattr__(name):
        if name in ("plan", "front"):
            raise AttributeError(
                f"module 'hetopt' has no attribute {name!r}; use hetoptd.{name}(profiles, size) without a daemon, or"
                f" hetopt.Client().{name}(app, size) with one"
            )
        if name not in _LAZY:
            raise AttributeError(f"module 'hetopt' has no attribute {name!r}")
        return getattr(import_module(f"hetopt.{_LAZY[name]}"), name)

    def __dir__():
        return __all__


__all__ = [
    "AsyncClient",
    "BadInput",
    "Cancelled",
    "Client",
    "DeadlineExceeded",
    "Defaults",
    "Denied",
    "DeviceFactor",
    "Front",
    "Goal",
    "HeldMove",
    "HetoptError",
    "Infeasible",
    "Launch",
    "Learning",
    "LimitExceeded",
    "Node",
    "NodeResult",
    "NotFound",
    "Options",
    "Plan",
    "Point",
    "ProcessorLearning",
    "Profile",
    "RankRecord",
    "RankResult",
    "Request",
    "Revision",
    "Run",
    "RunRecord",
    "Sharing",
    "Slot",
    "Status",
    "StoredProfiles",
    "Unauthenticated",
    "Unavailable",
    "timed_kernel",
]
