"""The solver, the daemon and the commands. `hetoptd.plan` and `hetoptd.front` plan in this process.

files/       reading and saving the files that people write
profiles/    what a profile is; reading, resampling and exporting
inventory/   the cluster's nodes and their slots
solver/      exact fronts and plans
prediction/  the mean and the scatter of any share
learning/    reported runs -> new profiles
planning/    options -> the solver's input, and back. Everything that plans goes through it.
tuning/      what a job that tunes itself tries next, and the file in which it learns
balance/     `hetoptd.Balancer`, and its forms for mpi4py and PyTorch
measure/     the profiling campaign
study/       baselines, the paper's evaluation, and pictures
source/      where a command's plans come from: a file, or the daemon
launch/      `hetopt run`, from its request to the start of the ranks
submit/      choosing among Slurm's nodes, and the job that asks for them
store/       all SQL, and migrations
server/      the daemon
cli/         the commands: parse, call, print
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hetopt.goal import Goal

if TYPE_CHECKING:
    from hetoptd.balance.balancer import Balancer
    from hetoptd.planning.embedded import front, plan
else:
    # A launch through the daemon imports this package, and must not pay for numpy.
    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'hetoptd' has no attribute {name!r}")
        module = "hetoptd.balance.balancer" if name == "Balancer" else "hetoptd.planning.embedded"
        return getattr(import_module(module), name)

    def __dir__():
        return sorted({*globals(), *__all__})


__all__ = ["Balancer", "Goal", "front", "plan"]
