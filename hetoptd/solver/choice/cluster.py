"""The nodes that a plan may use, by kind, and the rules that it chooses them under."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from hetopt.request import Processors
from hetoptd.profiles import Profiles
from hetoptd.profiles.model import Ints
from hetoptd.solver.choice.pieces import Pieces
from hetoptd.solver.choice.ranges import AllocationRange
from hetoptd.solver.methods.interpolated import surcharge_j
from hetoptd.solver.pool import TOLERANCE
from hetoptd.solver.segments import Segments


class NodeGroup(NamedTuple):
    """Like nodes whose ranks follow each other. The static power is what one of them adds by getting work."""

    processors: Processors
    static_power_w: float
    nodes: int


@dataclass(frozen=True)
class Rules:
    """What a plan may use. The request's own static power counts whichever nodes get work.

    With `groups`, the ranks are theirs, and the request's processors need only have the same totals. A least share then
    binds only the nodes that get work. Without them, the request's processors are all there is to it.
    """

    groups: tuple[NodeGroup, ...] = ()
    max_nodes: int | None = None
    max_power_w: float | None = None
    """The cap on the sum of the busy processors' mean powers and the static power that counts."""
    means: Profiles | None = None
    """If the profiles have margins: the same points without them, which give the powers."""

    def nodes_with_work(self, shares: Sequence[int]) -> int:
        count = first = 0
        for group in self.groups:
            ranks = sum(copies for _, copies in group.processors)
            past = first + ranks * group.nodes
            count += sum(any(shares[at : at + ranks]) for at in range(first, past, ranks))
            first = past
        return count


class Cluster:
    """Nodes are of one kind if they have the same processors, in any order, and the same static power.

    Kinds with as many processors and the same static power are a family. Those are nodes of one model whose devices
    differ a little, or else a coincidence that does no harm.

    One more kind comes last. It has no processors, is always taken once, and stands for the request's static power.
    """

    def __init__(self, segments: Segments, processors: Processors, static_power_w: float, rules: Rules) -> None:
        self.segments, self.rules = segments, rules
        self.groups = rules.groups or (NodeGroup(processors, 0.0, 1),)
        self.kind_of_name = {name: kind for kind, names in enumerate(segments.names) for name in names}
        self.cap_w = math.inf if rules.max_power_w is None else rules.max_power_w * (1 + TOLERANCE)
        self.is_capped = self.cap_w < math.inf

        kinds: dict[tuple[tuple[tuple[int, int], ...], float], int] = {}
        members = {each: self._members_of(each) for each in {group.processors for group in self.groups}}
        self.group_kinds = [
            kinds.setdefault((members[group.processors], group.static_power_w), len(kinds)) for group in self.groups
        ]
        self.members = [*(own for own, _ in kinds), ()]
        """Per kind of node: each kind of processor that it has, and how many."""
        self.static_powers_w = np.array([*(watts for _, watts in kinds), static_power_w], dtype=np.float64)
        self.counts = np.append(np.bincount(self.group_kinds, [each.nodes for each in self.groups]), 1).astype(np.int64)
        self.member_starts = np.array([0, *accumulate(map(len, self.members))], dtype=np.int64)
        flat = np.array([member for own in self.members for member in own], dtype=np.int64)
        self.member_kinds, self.member_copies = flat[:, 0].copy(), flat[:, 1].copy()
        self._owners = np.repeat(np.arange(len(self.members)), np.diff(self.member_starts))
        self.most = (
            int(self.counts.sum()) if rules.max_nodes is None else min(int(self.counts.sum()), rules.max_nodes + 1)
        )
        """The most nodes that a plan may take, counting the one of the last kind."""
        signatures = [(sum(copies for _, copies in own), watts) for own, watts in [*kinds, ((), -1.0)]]
        families = {signature: family for family, signature in enumerate(dict.fromkeys(signatures))}
        self.families = np.array([families[signature] for signature in signatures], dtype=np.int64)
        self._no_family_limits = np.array([(0, self.most)] * len(families), dtype=np.int64)

        self.pieces = Pieces.of(segments, rules.means)
        self.power_lines = np.empty((0, 2))
        if self.is_capped:
            self.pieces = self.pieces.straightened(self.cap_w)
            self.power_lines = self.pieces.power_lines(self.cap_w)
        lines = self.pieces.lines
        self.fastest_s = np.minimum(lines["low_time"], lines["high_time"])
        """The least time of each piece."""
        self.is_discrete = bool((lines["high"] - lines["low"] <= 1).all())

    def _members_of(self, processors: Processors) -> tuple[tuple[int, int], ...]:
        """A processor that has no segments is left out."""
        copies: Counter[int] = Counter()
        for name, count in processors:
            if name in self.kind_of_name:
                copies[self.kind_of_name[name]] += count
        return tuple(sorted(copies.items()))

    def everything(self) -> AllocationRange:
        """The allocations that are worth a look."""
        low = np.zeros_like(self.counts)
        if not self.rules.groups:
            low = self.counts.copy()
        elif self.segments.may_idle and self.most == self.counts.sum():
            low = np.where(self.static_powers_w == 0, self.counts, 0)  # taking these can do no harm
        low[-1] = 1
        return AllocationRange.of(low, self.counts, self._no_family_limits, 0, self.most)

    def only(self, nodes: Ints) -> AllocationRange:
        total = int(nodes.sum())
        return AllocationRange(nodes, nodes, self._no_family_limits, total, total, is_empty=False, is_single=True)

    def capacity(self) -> int:
        """The most work that an allocation can do, in the segments' units."""
        each = self.by_node(self.segments.largest)
        left, capacity = self.most - 1, 0
        for work, count in sorted(zip(each.tolist(), self.counts.tolist(), strict=True), reverse=True):
            capacity, left = capacity + work * min(count, left), left - min(count, left)
        return capacity

    def by_node(self, by_processor: Ints) -> Ints:
        """Add up a figure of each kind of processor over one node of each kind."""
        sums = np.zeros_like(self.counts)
        np.add.at(sums, self._owners, self.member_copies * by_processor[self.member_kinds])
        return sums

    def processors_of(self, nodes: Ints) -> Ints:
        """How many of each kind an allocation has."""
        copies = self.member_copies * nodes[self._owners]
        return np.bincount(self.member_kinds, copies, len(self.segments.counts)).astype(np.int64)

    def pack(self, nodes: Ints, busy: Ints) -> Ints | None:
        """Give back nodes, the dearest first, while the others hold the busy processors. None if that breaks a rule.

        No node can be spared from what is left, so each of them gets work however the work is laid out.
        """
        spare, kept = (self.processors_of(nodes) - busy).tolist(), nodes.tolist()
        if self.rules.groups and any(spare):
            taken = nodes[:-1].nonzero()[0][::-1]  # among equals, the nodes that were listed first stay
            for kind in taken[np.argsort(-self.static_powers_w[taken], kind="stable")].tolist():
                own = self.members[kind]
                if dropped := min([kept[kind], *(spare[member] // copies for member, copies in own)]):
                    kept[kind] -= dropped
                    for member, copies in own:
                        spare[member] -= dropped * copies
        if sum(kept) > self.most or (any(spare) and not self.segments.may_idle):
            return None
        return np.array(kept)

    def surcharge_j(self, size: int) -> float:
        return surcharge_j(self.pieces.lines, size)
