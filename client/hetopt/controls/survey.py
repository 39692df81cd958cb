"""What this host offers, and whether each control works."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from hetopt.controls.interface import NumericControl, SettingRange
from hetopt.controls.journal import Journal
from hetopt.controls.kinds import KINDS, module_of, open_controls
from hetopt.controls.policy import Allowed
from hetopt.controls.settings import Settings
from hetopt.errors import HetoptError
from hetopt.host.gpus import addresses

# A trial lowers a setting by this part, which is enough to tell from rounding and harms nothing that runs.
_TRIAL_STEP = 0.1


@dataclass(frozen=True)
class ControlStatus:
    kind: str
    device: str = ""
    range: SettingRange | None = None
    """The device's range, within the site's if there is a policy."""
    value: float | None = None
    tried: float | None = None
    """The value that a trial applied, read back and undid."""
    problem: str | None = None


def survey(policy: Mapping[str, Allowed] | None = None, trial: Journal | None = None) -> Iterator[ControlStatus]:
    """Every control that needs no configuration, or those of a policy. With a journal as `trial`, each is tried."""
    kinds = [kind for kind in KINDS if kind != "command"] if policy is None else list(policy)
    for kind in kinds:
        allowed = policy and policy[kind]
        makers = ([allowed.maker] if allowed.maker else []) if allowed else module_of(kind).MAKERS
        gpus = [f"{maker}:{at}" for maker in makers for at, address in enumerate(addresses(maker)) if address]
        if makers and not gpus:
            yield ControlStatus(kind, problem=f"no driver lists a GPU of {' or '.join(makers)}")
        for gpu in gpus if makers else [None]:
            try:
                for control in open_controls(allowed.description if allowed else kind, gpu=gpu):
                    assert isinstance(control, NumericControl)
                    status = ControlStatus(kind, gpu or control.description["device"])
                    yield _examined(control, status, allowed.range if allowed else None, trial)
            except HetoptError as error:
                yield ControlStatus(kind, gpu or "", problem=str(error))


def _examined(
    control: NumericControl, status: ControlStatus, site: SettingRange | None, trial: Journal | None
) -> ControlStatus:
    try:
        own, value = control.range(), control.read()
        usable = SettingRange(max(own.low, site.low), min(own.high, site.high), own.unit) if site else own
        status = replace(status, range=usable, value=value)
        if usable.low > usable.high:
            return replace(status, range=own, problem=f"the site's range, {site}, lies outside the device's")
        if trial is None:
            return status
        # A limit that is turned off reads 0, and stands for the highest.
        near = value or usable.high
        if not math.isfinite(near):
            return replace(status, problem="it is turned off and states no range, so there is no safe value to try")
        nearby = (min(max(round(near * (1 + step)), usable.low), usable.high) for step in (-_TRIAL_STEP, _TRIAL_STEP))
        other = max(nearby, key=lambda each: (each != value, -each))
        with Settings(trial) as settings:
            settings.apply([control], f"{other:f}")
        return replace(status, tried=other)
    except HetoptError as error:
        return replace(status, problem=str(error))
