"""What a command asks of its source."""

from dataclasses import dataclass

from hetopt.goal import Goal
from hetopt.options import Options
from hetopt.request import Processors


@dataclass(frozen=True, kw_only=True)
class PlanningRequest:
    """As the user gave it, without the application's defaults. A study goes through sizes of its own."""

    size: int = 1
    goal: Goal = Goal()  # noqa: RUF009
    options: Options = Options()  # noqa: RUF009
    processors: Processors = ()
    hosts: str | None = None
    """A host list, whose processors the inventory gives."""
    algorithm: str = "auto"
    use_defaults: bool = True
