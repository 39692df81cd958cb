"""The planning options, each declared once for the commands, the client, the Slurm hooks and the stored defaults.

To add one: give it a field of `Options`, a row of `OPTIONS`, a field of the same name in the message `Problem`, a
keyword in `rpc/wire/plans.py` and `hetoptd/planning/embedded.py`, and a line in the plugin's `options.c`. A test holds
those together.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from hetopt.errors import BadInput
from hetopt.goal import GOAL_OPTIONS, Goal, percentage_text
from hetopt.records import Node, static_power_of
from hetopt.request import real_number, whole_number
from hetopt.units import parse_percentage, parse_power, parse_size

MAX_EXTRAPOLATION = 1000
MAX_CONFIDENCE = 0.9999
# In place of a name among stated powers: every processor that is not named.
EVERY_OTHER = "*"

Powers: TypeAlias = tuple[tuple[str, float], ...]
PowersLike: TypeAlias = str | float | Mapping[str, float | str] | Powers


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to plan, apart from the goal. None leaves an option to the application's defaults."""

    static_power_w: float | None = None
    step: int | None = None
    extrapolate: float | None = None
    min_share: int | None = None
    power: Powers | None = None
    exact: bool | None = None
    confidence: float | None = None
    scatter: float | None = None
    release_idle: bool | None = None
    max_nodes: int | None = None
    max_power_w: float | None = None

    @classmethod
    def of(cls, **keywords: Any) -> "Options":
        """Check the values. Each may be a number of Python's or numpy's, or text as the commands take it."""
        checked = {}
        for name, option in OPTIONS.items():
            if (value := keywords.pop(option.keyword, None)) is not None and value is not False:
                try:
                    checked[option.keyword] = option.parse(value)
                except BadInput as error:
                    raise type(error)(f"{name}: {error}") from None
        return cls(**checked, **keywords)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """From the arguments of a function that has a keyword for each option."""
        given = {keyword: arguments[keyword] for keyword in _KEYWORDS if arguments[keyword] is not None}
        return cls.of(**given)

    @property
    def given(self) -> dict[str, Any]:
        """As the client's keywords."""
        return {keyword: value for keyword, value in vars(self).items() if value is not None}

    @property
    def chooses_nodes(self) -> bool:
        return bool(self.release_idle or self.max_nodes)

    def on_all_nodes(self) -> "Options":
        """Without those that choose among nodes."""
        return replace(self, release_idle=None, max_nodes=None)

    def with_static_power_of(self, nodes: Sequence[Node]) -> "Options":
        """The options' own static power comes before the inventory's."""
        return self.over(Options(static_power_w=static_power_of(nodes) or None))

    def over(self, defaults: "Options") -> "Options":
        return replace(defaults, **self.given)

    def texts(self) -> dict[str, str | None]:
        """Those that are given, by option name, as a user would type them. A flag has None."""
        values = ((name, option, getattr(self, option.keyword)) for name, option in OPTIONS.items())
        return {name: option.metavar and option.write(value) for name, option, value in values if value is not None}


@dataclass(frozen=True)
class Defaults:
    """What the daemon fills in for one application. The goal counts only for a request that has none at all."""

    goal: Goal = Goal()  # noqa: RUF009
    options: Options = Options()

    def over(self, stored: "Defaults") -> "Defaults":
        """A request's own goal and options, completed from an application's as the daemon does it."""
        return Defaults(stored.goal if self.goal == Goal() else self.goal, self.options.over(stored.options))

    def texts(self) -> dict[str, str | None]:
        return {**self.goal.texts(), **self.options.texts()}

    def words(self) -> str:
        """Such as `--max-slowdown 5% --step 1`."""
        return " ".join(f"--{name}" if text is None else f"--{name} {text}" for name, text in self.texts().items())

    def to_json(self) -> dict[str, Any]:
        """Those that are set, by the names of `Goal`'s fields and the client's keywords."""
        goal = {name: value for name, value in vars(self.goal).items() if value is not None}
        return goal | self.options.given | ({"power": dict(self.options.power)} if self.options.power else {})

    def without(self, names: list[str]) -> "Defaults":
        if unknown := [name for name in names if name not in OPTIONS and name not in GOAL_OPTIONS]:
            raise BadInput(
                f"there is no option {unknown[0][:64]!r}; choose from {', '.join([*GOAL_OPTIONS, *OPTIONS])}"
            )
        goal: dict[str, Any] = {GOAL_OPTIONS[name][0]: None for name in names if name in GOAL_OPTIONS}
        options: dict[str, Any] = {OPTIONS[name].keyword: None for name in names if name in OPTIONS}
        return Defaults(replace(self.goal, **goal), replace(self.options, **options))


def _power(value: Any) -> float:
    watts = parse_power(value) if isinstance(value, str) else real_number(value)
    if not 0 <= watts < math.inf:
        raise BadInput(f"a power must be a finite number, zero or more, not {value!r}")
    return watts


def _powers(value: Any) -> Powers:
    """From `cpu=150,gpu=0.3kW`, a mapping, or one power for all."""
    if isinstance(value, str):
        parts = [entry.rpartition("=") for entry in value.split(",")]
        pairs: Any = [(name.strip() if equals else EVERY_OTHER, watts) for name, equals, watts in parts]
    elif isinstance(value, Mapping | tuple):
        pairs = value.items() if isinstance(value, Mapping) else value
    else:
        pairs = [(EVERY_OTHER, value)]
    powers: dict[str, float] = {}
    for name, watts in pairs:
        if not name or not isinstance(name, str):
            raise BadInput("a processor's name is missing; write powers like cpu=150,gpu=300")
        if name in powers:
            whose = "all other processors" if name == EVERY_OTHER else repr(name[:64])
            raise BadInput(f"there are two powers for {whose}; write them like cpu=150,gpu=300")
        powers[name] = _power(watts)
    if not powers:
        raise BadInput("no power is given; write powers like cpu=150,gpu=300")
    return tuple(sorted(powers.items()))


def _factor(value: Any) -> float:
    try:
        factor = float(value.lower().removesuffix("x")) if isinstance(value, str) else real_number(value)
    except ValueError:
        factor = math.nan
    if not 1 <= factor <= MAX_EXTRAPOLATION:
        raise BadInput(
            f"{str(value)[:64]!r} is not a factor from 1 to {MAX_EXTRAPOLATION}; 1.5 allows half as much again as the"
            " largest measured size"
        )
    return factor


def _fraction(value: Any) -> float:
    return parse_percentage(value) if isinstance(value, str) else real_number(value)


def _confidence(value: Any) -> float:
    if not 0 < (fraction := _fraction(value)) <= MAX_CONFIDENCE:
        raise BadInput(
            f"{value!r:.64} is not above 0 and at most {MAX_CONFIDENCE:.2%}; write it like 95%, or 0.95 in Python"
        )
    return fraction


def _scatter(value: Any) -> float:
    if not 0 <= (fraction := _fraction(value)) < 1:
        raise BadInput(f"{value!r:.64} is not from 0 to under 100%; write it like 3%, or 0.03 in Python")
    return fraction


def size_from(value: Any) -> int:
    return parse_size(value if isinstance(value, str) else str(whole_number(value)))


def _size_or_zero(value: Any) -> int:
    return 0 if value in (0, "0") else size_from(value)


def _node_count(value: Any) -> int:
    try:
        return size_from(value)
    except BadInput:
        raise BadInput(f"{str(value)[:64]!r} is not a count of nodes; give a whole number from 1 up") from None


def _flag(value: Any) -> bool | None:
    if not isinstance(value, str):
        return bool(value) or None
    if value.lower() not in ("yes", "true", "1", "no", "false", "0"):
        raise BadInput(f"{value[:64]!r} is not one of yes, no, true, false, 1, 0")
    return value.lower() in ("yes", "true", "1") or None


def _number_text(value: float) -> str:
    return repr(value).removesuffix(".0")


def _powers_text(powers: Powers) -> str:
    return ",".join(f"{name}={_number_text(watts)}" for name, watts in powers)


@dataclass(frozen=True)
class Option:
    keyword: str
    """The field of `Options` and of the message `Problem`, and the client's keyword."""
    parse: Callable[[Any], Any]
    metavar: str | None
    """None for a flag."""
    help: str
    write: Callable[[Any], str] = _number_text


# By the name that follows `--` in a command, `--hetopt-` for Slurm, and `HETOPT_` for the TaskProlog hook.
OPTIONS: Mapping[str, Option] = {
    "static-power": Option("static_power_w", _power, "W", "the platform's idle power; counts total energy"),
    "step": Option("step", size_from, "K", "interpolate the profiles onto multiples of K"),
    "extrapolate": Option(
        "extrapolate", _factor, "F", "with a step: allow shares from the step up to F times the largest measured size"
    ),
    "min-share": Option("min_share", _size_or_zero, "N", "give every processor at least N"),
    "power": Option(
        "power", _powers, "LIST", "watts of the processors that have only times, such as cpu=150,gpu=300", _powers_text
    ),
    "exact": Option("exact", _flag, None, "refuse a size that no distribution adds up to"),
    "confidence": Option(
        "confidence", _confidence, "PERCENT", "keep the budgets in this many of the runs, such as 95%", percentage_text
    ),
    "scatter": Option(
        "scatter", _scatter, "PERCENT", "how much runs vary, where nothing else tells, such as 3%", percentage_text
    ),
    "release-idle": Option(
        "release_idle", _flag, None, "choose among the nodes: one that gets no work costs no static power"
    ),
    "max-nodes": Option("max_nodes", _node_count, "K", "use at most K of the nodes"),
    "max-power": Option("max_power_w", _power, "W", "the most mean power, with the static power that counts"),
}
_KEYWORDS = [option.keyword for option in OPTIONS.values()]
