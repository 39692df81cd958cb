"""What `hetopt run` is asked to do."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hetopt.learn import Learn
from hetopt_launch.run.launcher import RANK_COMMAND
from hetoptd.source.interface import Source
from hetoptd.source.request import PlanningRequest


@dataclass(frozen=True, kw_only=True)
class LaunchRequest:
    source: Source
    planning: PlanningRequest
    program: Sequence[str] = ()
    """Empty: each rank runs its processor's command from the spec."""
    spec: Path | None = None
    learn: Learn | None = None
    """If given, the job tunes itself."""
    launcher: Sequence[str] = ()
    """mpirun or the like, with its flags. Empty: this host, or srun if an allocation needs it."""
    rank_command: Sequence[str] = RANK_COMMAND
    """How the launcher starts `hetopt-rank` on the other hosts."""
    torch: bool = False
    """Also set the variables by which PyTorch's ranks find each other."""
    falls_back: bool = False
    """Split evenly if the daemon is away."""
    allows_nesting: bool = False
    reports: bool = True
    independent_ranks: bool = False
    """The ranks never wait for each other, so their wall times may be learned."""
    binds: bool = True
    meters: bool = True
    runs_without_settings: bool = False
    """A setting that cannot be applied is a warning, and not the launch's end."""
