"""A plan with chosen nodes as callers see it: an entry for every rank of every node, taken or not."""

import math
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from hetopt.errors import Infeasible
from hetopt.request import Request, names_of
from hetoptd.profiles.model import Ints
from hetoptd.solver.answers import exact_products, loads_of_segments, take_off
from hetoptd.solver.choice.cluster import Cluster
from hetoptd.solver.choice.leaves import AllocatedSplit
from hetoptd.solver.choice.pieces import ENDLESS_W
from hetoptd.solver.platform import Platform


class RankLayout:
    """Of like nodes, the first are taken. Among their like processors, lower ranks get the larger shares."""

    def __init__(self, cluster: Cluster, platform: Platform, request: Request) -> None:
        self._cluster, self._platform, self._request = cluster, platform, request
        names = {each: tuple(names_of(each)) for each in {group.processors for group in cluster.groups}}
        self.processors = tuple(chain.from_iterable(names[each.processors] * each.nodes for each in cluster.groups))
        """Each rank's name."""
        none = len(cluster.segments.counts)
        kinds = {each: [cluster.kind_of_name.get(name, none) for name in own] for each, own in names.items()}
        self._kinds = [kinds[group.processors] for group in cluster.groups]

    def point_fields(self, chosen: AllocatedSplit) -> dict[str, Any]:
        segments, platform = self._cluster.segments, self._platform
        by_name = loads_of_segments(segments, chosen)
        loads = [load for names in segments.names for load in reversed(by_name.get(names[0], []))]
        copies, shares, settings, times_s, energies_j, interpolated = zip(*loads, strict=True)
        kinds = segments.starts.searchsorted(chosen.points, side="right") - 1
        busy = np.bincount(kinds, chosen.copies, len(segments.counts) + 1).astype(np.int64)
        load_of_rank = np.zeros(len(self.processors), dtype=np.int64)
        load_of_rank[self._busy_ranks(chosen.nodes, busy)] = np.repeat(np.arange(1, len(loads) + 1), copies)

        def by_rank(idle: object, values: tuple[object, ...]) -> tuple[Any, ...]:
            return tuple(np.array([idle, *values], dtype=object).take(load_of_rank).tolist())

        fields: dict[str, Any] = {
            "time_s": chosen.time_s,
            "shares": by_rank(0, shares),
            "settings": by_rank("", settings) if any(settings) else ("",) * len(load_of_rank),
            "times_s": by_rank(0.0, times_s),
            "energies_j": by_rank(0.0, energies_j),
            "estimated": any(interpolated),
        }
        if surplus := sum(map(math.prod, zip(shares, copies, strict=True))) - self._request.size:
            fields |= {"shares": self._lowered(fields["shares"], fields["settings"], surplus), "estimated": True}
        if unknown := set(platform.without_energies):
            ranks = zip(self.processors, fields["energies_j"], strict=True)
            known_j = tuple(None if name in unknown else energy_j for name, energy_j in ranks)
            return fields | {"dynamic_energy_j": None, "total_energy_j": None, "energies_j": known_j}
        dynamic_j = math.fsum(exact_products(energies_j, copies))
        total_j = dynamic_j + chosen.static_power_w * chosen.time_s
        power_w = chosen.power_w if chosen.power_w < ENDLESS_W else None
        return fields | {"dynamic_energy_j": dynamic_j, "total_energy_j": total_j, "power_w": power_w}

    def _busy_ranks(self, nodes: Ints, busy: Ints) -> Ints:
        """By kind of processor, and then in rank order: the first `busy` of each kind on the nodes that are taken."""
        left, first, ranks, kinds = nodes.tolist(), 0, [], []
        for group, node_kind, own in zip(self._cluster.groups, self._cluster.group_kinds, self._kinds, strict=True):
            if taken := min(group.nodes, left[node_kind]):
                left[node_kind] -= taken
                ranks.append(np.arange(first, first + taken * len(own)))
                kinds.append(np.tile(own, taken))
            first += group.nodes * len(own)
        all_kinds = np.concatenate(kinds)
        order = all_kinds.astype(np.min_scalar_type(len(busy))).argsort(kind="stable")
        sorted_kinds = all_kinds[order]
        places = np.arange(len(order)) - sorted_kinds.searchsorted(np.arange(len(busy)))[sorted_kinds]
        busy_ranks: Ints = np.concatenate(ranks)[order[places < busy[sorted_kinds]]]
        return busy_ranks

    def _lowered(self, shares: tuple[int, ...], settings: tuple[str, ...], surplus: int) -> tuple[int, ...]:
        size, min_share = self._request.size, self._request.min_share
        if (busy := len(shares) - shares.count(0)) * min_share > size:
            raise Infeasible(
                f"the nearest size that works is {size + surplus}, on {busy} processors, and that many shares of at"
                f" least {min_share} are more than the size {size}; lower --min-share",
                nearest_sizes=[size + surplus],
            )
        lowered, in_rank_order = list(shares), tuple((name, 1) for name in self.processors)
        take_off(surplus, lowered, settings, replace(self._platform, processors=in_rank_order), min_share)
        return tuple(lowered)
