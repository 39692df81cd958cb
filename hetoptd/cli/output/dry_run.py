"""What `hetopt run --dry-run` prints."""

import shlex
from typing import Any

from hetopt.printable import printable
from hetoptd.cli.output.tables import SCREEN_ROWS, print_left_out
from hetoptd.launch.launching import DryRun

# Of many processors. A rank's line is long enough to wrap.
_RANKS_SHOWN = 4
_LAUNCHER_CHARACTERS_SHOWN = 400


def dry_run_json(run: DryRun) -> dict[str, Any]:
    ranks = [{"env": rank.variables, "command": rank.command} for rank in run.ranks]
    return {"plan": run.assignment.to_json(), "launcher": run.launcher, "ranks": ranks}


def print_dry_run(run: DryRun, *, everything: bool) -> None:
    many = len(run.ranks) > SCREEN_ROWS
    brief = many and not everything
    if run.launcher:
        line = printable(shlex.join(run.launcher))
        print(f"{line[:_LAUNCHER_CHARACTERS_SHOWN]} ..." if brief and len(line) > _LAUNCHER_CHARACTERS_SHOWN else line)
    shown = run.ranks[:_RANKS_SHOWN] if brief else run.ranks
    for command, variables in shown:
        settings = " ".join(f"{name}={shlex.quote(value)}" for name, value in variables.items())
        print(printable(f"{'  ' if run.launcher else ''}{settings} {shlex.join(command)}"))
    if many:
        print_left_out(len(run.ranks) - len(shown), "rank")
        print(f"Total: size {run.assignment.plan.size} on {len(run.ranks):,} ranks")
