"""What the user and the site tell a Slurm hook, by options and plugstack arguments or by `HETOPT_*` variables."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from hetopt.errors import BadInput
from hetopt.goal import GOAL_OPTIONS, Goal
from hetopt.learn import parse_max_shares, parse_settings
from hetopt.options import OPTIONS
from hetopt.request import parse_processors
from hetopt.units import parse_duration, parse_size
from hetopt_launch.failing import NodeFault
from hetopt_launch.planning import DEFAULT_TIMEOUT_S, FALLBACKS, ON_ERROR

T = TypeVar("T")

JOB_OPTIONS = (
    "app", "size", "processors", *GOAL_OPTIONS, *OPTIONS, "learn", "max-share", "settings", "no-defaults", "fallback",
    "no-report", "allow-nesting", "no-bind", "no-meter",
)  # fmt: skip
SITE_OPTIONS = (
    "server", "timeout", "fallback", "shared-dir", "report", "token-file", "munge", "munge-socket", "ca-file",
    "bindir", "tmpdir", "controls", "journal", "on-setting-error",
)  # fmt: skip
# srun gives up on a step whose tasks take a minute to start, and a fallback may wait twice.
MAX_TIMEOUT_S = 20


class HookOptions:
    """`spell` gives an option's name as its user wrote it. An empty value is the same as none."""

    def __init__(self, job: Mapping[str, str], site: Mapping[str, str], spell: Callable[[str], str]) -> None:
        if unknown := sorted(site.keys() - SITE_OPTIONS):
            raise NodeFault(f"plugstack.conf gives the unknown argument {unknown[0]}; use {', '.join(SITE_OPTIONS)}")
        self._values = {name: text for options in (site, job) for name, text in options.items() if text}
        self._from_site = {name for name in site if not job.get(name)}
        self.spell = spell

        self.size = self._get("size", parse_size)
        self.processors = self._get("processors", parse_processors) or ()
        self.goal = self._goal()
        self.keywords: dict[str, Any] = {
            **{option.keyword: self._get(name, option.parse) for name, option in OPTIONS.items()},
            "use_defaults": not self._get("no-defaults", _yes),
        }
        self.learns = bool(self._get("learn", _yes))
        max_shares, settings = self._get("max-share", parse_max_shares), self._get("settings", parse_settings)
        if self.learns:
            self.keywords |= {"max_shares": max_shares, "settings": settings}
        self.falls_back = self._get("fallback", lambda text: _choice(text, FALLBACKS)) == "even"
        self.shared_dir = self._values.get("shared-dir")
        self.reports = self._get("report", _yes) is not False and not self._get("no-report", _yes)
        self.allows_nesting = bool(self._get("allow-nesting", _yes))
        self.binds, self.meters = not self._get("no-bind", _yes), not self._get("no-meter", _yes)
        self.has_controls = "controls" in site
        """The site lets the plugin apply settings."""
        self.runs_without_settings = self._get("on-setting-error", lambda text: _choice(text, ON_ERROR)) == "warn"
        self.timeout_s = self._get("timeout", _timeout) or DEFAULT_TIMEOUT_S
        self.client_options: dict[str, Any] = {
            "timeout_s": self.timeout_s,
            "munge": self._get("munge", _yes),
            **{
                name.replace("-", "_"): self._values.get(name)
                for name in ("server", "token-file", "munge-socket", "ca-file")
            },
        }

    def workload(self) -> tuple[str, int]:
        """The application and the size. sbatch may leave them to the srun inside, so they are demanded only here."""
        if "app" not in self._values or self.size is None:
            raise BadInput(f"a plan needs both {self.spell('app')} and {self.spell('size')}; add the missing one")
        if not self.learns and (given := [name for name in ("max-share", "settings") if name in self._values]):
            raise BadInput(f"{self.spell(given[0])} is for a job that tunes itself; add {self.spell('learn')}")
        return self._values["app"], self.size

    def respell(self, message: str) -> str:
        """The daemon's advice names options as the commands take them. Give them as this hook's user writes them."""
        names = "|".join([*GOAL_OPTIONS, *OPTIONS, "processors"])
        option = re.compile(rf"(?<![\w'-])--({names})\b(?: (?=[0-9]|time\b|cpu,|\S+=))?")
        return option.sub(lambda match: self.spell(match[1]) + "=" * match[0].endswith(" "), message)

    def _get(self, name: str, parse: Callable[[str], T]) -> T | None:
        try:
            return parse(self._values[name]) if name in self._values else None
        except BadInput as error:
            if name in self._from_site:
                raise NodeFault(f"{name}= in plugstack.conf: {error}") from None
            raise BadInput(f"{self.spell(name)}: {error}") from None

    def _goal(self) -> Goal:
        fields: dict[str, Any] = {field: self._get(name, parse) for name, (field, parse) in GOAL_OPTIONS.items()}
        return Goal(**fields)


def _choice(text: str, choices: Sequence[str]) -> str:
    if text.lower() not in choices:
        raise BadInput(f"{text[:64]!r} is not one of {', '.join(choices)}")
    return text.lower()


def _yes(text: str) -> bool:
    return _choice(text, ("yes", "no", "true", "false", "1", "0")) in ("yes", "true", "1")


def _timeout(text: str) -> float:
    if not 0 < (seconds := parse_duration(text)) <= MAX_TIMEOUT_S:
        raise BadInput(f"the wait must be above 0 and at most {MAX_TIMEOUT_S} s, not {text}")
    return seconds
