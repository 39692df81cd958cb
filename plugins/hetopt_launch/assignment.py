"""A plan as its ranks see it: their variables, their arguments and the plan file."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from hetopt.accounting.even import even_shares
from hetopt.errors import BadInput
from hetopt.request import Processors, names_of
from hetopt.results import Plan

# The fields of a plan that have an entry per rank.
_PER_RANK = ("processors", "shares", "settings", "times_s", "energies_j")
_WITHOUT_PREDICTIONS = ("size", "planned_size", "shares", "processors", "settings")
# ${rank}, ${size} and ${shares} are a shell's own variables, in scripts that were written before these were replaced.
_PLACEHOLDER = re.compile(r"\{(share|offset|processor|setting|slot)\}|(?<!\$)\{(rank|size|shares)\}")


@dataclass(frozen=True)
class Assignment:
    plan: Plan
    """Its tuples are in rank order."""
    devices: tuple[tuple[str, int], ...] = ()
    """Each rank's node and slot, if the plan follows the inventory."""
    planned: bool = True
    """False for the even split that stands in for a plan. It predicts nothing, and its times are infinite."""

    @classmethod
    def even(cls, size: int, rank_count: int, processors: Processors = ()) -> "Assignment":
        """Without `processors`, their names are empty."""
        blanks = ("",) * rank_count
        return cls._fallback(size, tuple(names_of(processors)) or blanks, tuple(even_shares(size, rank_count)))

    @classmethod
    def _fallback(cls, size: int, processors: tuple[str, ...], shares: tuple[int, ...]) -> "Assignment":
        plan = Plan(
            size=size,
            planned_size=size,
            processors=processors,
            shares=shares,
            settings=("",) * len(shares),
            time_s=math.inf,
            times_s=(math.inf,) * len(shares),
            dynamic_energy_j=None,
            total_energy_j=None,
            energies_j=(None,) * len(shares),
            estimated=True,
        )
        return cls(plan, planned=False)

    def to_json(self) -> dict[str, Any]:
        """The plan file's content. That of an even split has `"fallback": "even"` and no predictions."""
        document = self.plan.to_json()
        if not self.planned:
            document = {name: document[name] for name in _WITHOUT_PREDICTIONS} | {"fallback": "even"}
        return document | ({"devices": self.devices} if self.devices else {})

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> "Assignment":
        if "fallback" in document:
            return cls._fallback(document["size"], tuple(document["processors"]), tuple(document["shares"]))
        return cls(Plan.from_json(document), tuple((node, slot) for node, slot in document.get("devices", ())))

    @property
    def rank_count(self) -> int:
        return len(self.plan.shares)

    @cached_property
    def _offsets(self) -> tuple[int, ...]:
        return self.plan.offsets

    @cached_property
    def _listed_shares(self) -> str:
        return ",".join(map(str, self.plan.shares))

    def on_nodes(self, counts: Mapping[str, int]) -> "Assignment":
        """Note each processor's node and slot. `counts` are the inventory's, in the plan's order, and may be empty."""
        return replace(self, devices=tuple((node, slot) for node, count in counts.items() for slot in range(count)))

    def node(self, rank: int) -> str | None:
        """None if the plan does not follow the inventory."""
        return self.devices[rank][0] if self.devices else None

    def slot(self, rank: int, node: str | None = None) -> int | None:
        """None if the plan does not follow the inventory, or if it has the rank elsewhere than on `node`."""
        return self.devices[rank][1] if self.devices and node in (None, self.node(rank)) else None

    def placed(self, ranks: Sequence[int]) -> "Assignment":
        """Give the plan's first processor to rank `ranks[0]`, and so on. Offsets follow the new order."""
        return self._with_ranks(sorted(range(len(ranks)), key=ranks.__getitem__))

    def only_on(self, nodes: Collection[str]) -> "Assignment":
        """Without the ranks of other nodes, which must be idle."""
        return self._with_ranks([rank for rank in range(self.rank_count) if self.node(rank) in nodes])

    def _with_ranks(self, order: Sequence[int]) -> "Assignment":
        def picked(values: Sequence[Any]) -> Any:
            return tuple(values[at] for at in order) if values else ()

        plan = replace(self.plan, **{name: picked(getattr(self.plan, name)) for name in _PER_RANK})
        return replace(self, plan=plan, devices=picked(self.devices))

    def variables(self, rank: int) -> dict[str, str]:
        """`HETOPT_RANK` comes first: the SPANK plugin finds a rank's variables by it."""
        slot = self.slot(rank)
        return {
            "HETOPT_RANK": str(rank),
            "HETOPT_PROCESSOR": self.plan.processors[rank],
            "HETOPT_SHARE": str(self.plan.shares[rank]),
            "HETOPT_OFFSET": str(self._offsets[rank]),
            "HETOPT_SETTING": self.plan.settings[rank],
            "HETOPT_SIZE": str(self.plan.size),
            "HETOPT_SLOT": "" if slot is None else str(slot),
        }

    def command(self, rank: int, words: Sequence[str], bound: Mapping[str, str] | None = None) -> list[str]:
        """Replace `{share}` and the like in one pass, so that a name with braces in it stays as it is.

        `bound` are the variables of the rank's binding, which may have given it another slot.
        """
        variables = {**self.variables(rank), **(bound or {})}

        def value(match: re.Match[str]) -> str:
            name = match[0].strip("{}")
            return self._listed_shares if name == "shares" else variables[f"HETOPT_{name.upper()}"]

        return [_PLACEHOLDER.sub(value, word) for word in words]


def check_rank_count(ranks: int, processors: int) -> None:
    if ranks != processors:
        raise BadInput(
            f"the launch has {ranks} rank(s) but the plan has {processors} processor(s); "
            f"start {processors} rank(s), or list {ranks} processor(s)"
        )
