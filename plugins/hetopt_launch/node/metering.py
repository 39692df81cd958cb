"""Metering a node's part of a launch: each device that has a meter of its own, and the node as a whole.

All windows open before the first rank starts and close after the last has ended. A device that rests meanwhile adds
only its static power, which is taken off.
"""

import json
import signal
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import NamedTuple

from hetopt.errors import BadInput, HetoptError
from hetopt.host.gpus import Gpu
from hetopt.meters import Energy, Meter, TooCoarse, Window, open_meter
from hetopt.meters.coverage import NODE, check_apart
from hetopt.meters.kinds import on_gpu
from hetopt_launch.node.binding import Binding
from hetopt_launch.node.equipment import Equipment
from hetopt_launch.node.grant import Grant


class NodeEnergies(NamedTuple):
    """What a node's meters saw. None is unknown."""

    energies_j: Mapping[int, float]
    """The dynamic energy of each rank that has a meter to itself."""
    energy_j: float | None = None
    """Of all the node's ranks together, static power included."""
    duration_s: float | None = None
    static_power_w: float | None = None
    note: str = ""
    """Why an energy is missing."""
    is_exclusive_job: bool = False


@dataclass
class _MeterInUse:
    description: object
    static_power_w: float | None
    sees_one_gpu: bool = False
    ranks: list[int] = field(default_factory=list)
    """The busy ones."""
    meter: Meter | None = None
    window: Window | None = None
    energy: Energy | None = None


class NodeMeters:
    """Nothing here can fail a job. A meter that does not work is a warning, and its energy stays unknown."""

    def __init__(
        self,
        equipment: Equipment,
        bindings: Mapping[int, Binding],
        busy: Collection[int],
        grant: Grant,
        warn: Callable[[str], None],
    ) -> None:
        self._grant, self._warn, self._busy = grant, warn, set(busy)
        self._closing = ExitStack()
        self._parts: dict[str, _MeterInUse] = {}
        for rank in sorted(self._busy & bindings.keys()):
            if bindings[rank].slot.meter is not None and not bindings[rank].unbound_because:
                self._add(rank, bindings[rank])
        node, recipes = equipment.nodes.get(grant.node), equipment.recipes
        self._whole: _MeterInUse | None = None
        if node and node.meter is not None:
            self._whole = _MeterInUse(node.meter, node.static_power_w or None)
        self._shared = None if recipes.meter is None else _MeterInUse(recipes.meter, recipes.static_power_w)
        self._meters = [*self._parts.values(), *filter(None, [self._whole or self._shared])]

    def _add(self, rank: int, binding: Binding) -> None:
        slot = binding.slot
        try:
            description = on_gpu(slot.meter, Gpu.parse(slot.gpu).address) if slot.gpu else slot.meter
        except HetoptError as error:
            self._warn(f"{self._grant.node}: rank {rank} is not metered: {error}")
            return
        used = _MeterInUse(description, slot.static_power_w, sees_one_gpu=description != slot.meter)
        self._parts.setdefault(json.dumps(description, sort_keys=True), used).ranks.append(rank)

    def start(self) -> None:
        # The meters' threads inherit this, so that every signal comes to the thread that passes it on.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        try:
            for used in self._meters:
                try:
                    used.meter = open_meter(used.description)
                    self._closing.callback(used.meter.close)
                    used.window = used.meter.start()
                    self._closing.callback(used.window.stop)
                except HetoptError as error:
                    self._warn(f"{self._grant.node}: a meter is left out: {error}")
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def ask_slurm(self) -> bool:
        """Whether the job has the node to itself. The answer is kept, so asking early saves time at the end."""
        return self._grant.is_exclusive_job

    def close(self) -> None:
        self._closing.close()

    def finish(self) -> NodeEnergies:
        running = [(used, used.window) for used in self._meters if used.window]
        for _, window in running:
            window.stop()
        notes = []
        for used, window in running:
            try:
                if used.sees_one_gpu or self._grant.is_whole_node:
                    used.energy = window.energy()
                else:
                    notes.append("only a GPU's meter counts on a node that other jobs may share, so add --exclusive")
            except TooCoarse:
                notes.append("the run was too short for its meter, or that is stuck")
            except HetoptError as error:
                notes.append(str(error))
        if any(used.energy and used.static_power_w is None for used in self._meters):
            notes.append("a meter's static_power_w is not known, so state it beside the meter")
        if any(used.energy and _dynamic_j(used) is None for used in self._meters):
            notes.append("a meter showed no more than its static power")
        metered = self._attributed(notes[0] if notes else "")
        self.close()
        return metered._replace(is_exclusive_job=self.ask_slurm())

    def _attributed(self, note: str) -> NodeEnergies:
        parts, whole = list(self._parts.values()), self._whole
        if not whole and self._shared and self._shared.meter:
            # Beside the processors' own meters, the spec's is either the node's or that of the other processors.
            sorts = [covered.hardware for covered in self._shared.meter.covers]
            self._shared.ranks = sorted(self._busy.difference(*(part.ranks for part in parts)))
            if not parts or NODE in sorts:
                whole = self._shared
            elif None not in sorts and _are_apart([*parts, self._shared]):
                parts.append(self._shared)
        energies_j = {
            part.ranks[0]: dynamic_j for part in parts if len(part.ranks) == 1 and (dynamic_j := _dynamic_j(part))
        }
        if whole and whole.energy and len(self._busy) == 1 and not parts and (dynamic_j := _dynamic_j(whole)):
            energies_j = dict.fromkeys(self._busy, dynamic_j)
        if whole and whole.energy:
            return NodeEnergies(energies_j, whole.energy.energy_j, whole.energy.duration_s, whole.static_power_w, note)
        # Ranks that share a meter have no energy each, but all the node's meters together still make one reading.
        readings = [part.energy for part in parts if part.energy]
        covers_all = {rank for part in parts for rank in part.ranks} == self._busy and len(readings) == len(parts)
        if not readings or not covers_all or energies_j.keys() == self._busy or not _are_apart(parts):
            return NodeEnergies(energies_j, note=note)
        powers_w = [part.static_power_w for part in parts if part.static_power_w is not None]
        total_j, static_w = sum(each.energy_j for each in readings), sum(powers_w)
        return NodeEnergies(
            energies_j, total_j, readings[0].duration_s, static_w if len(powers_w) == len(parts) else None, note
        )


def _dynamic_j(used: _MeterInUse) -> float | None:
    """None unless it is known and above zero."""
    if used.energy is None or used.static_power_w is None:
        return None
    return max(used.energy.dynamic_j(used.static_power_w), 0.0) or None


def _are_apart(meters: list[_MeterInUse]) -> bool:
    try:
        check_apart([used.meter.covers for used in meters if used.meter])
    except BadInput:
        return False
    return True
