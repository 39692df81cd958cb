"""What this host offers, and whether each control works."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from hetopt.controls.interface import Dial, Range
from hetopt.controls.journal import Journal
from hetopt.controls.kinds import KINDS, module_of, open_controls
from hetopt.controls.policy import Allowed
from hetopt.controls.settings import Settings
from hetopt.errors import HetoptError
from hetopt.host.gpus import addresses

# A trial lowers a setting by this part, which is enough to tell from rounding and harms nothing that runs.
_TRIAL_STEP = 0.1


@dataclass(frozen=True)
class Found:
    kind: str
    device: str = ""
    range: Range | None = None
    """The device's, within the site's if there is a policy."""
    value: float | None = None
    tried: float | None = None
    """The value that a trial applied, read back and undid."""
    problem: str | None = None


def survey(policy: Mapping[str, Allowed] | None = None, trial: Journal | None = None) -> Iterator[Found]:
    """Every control that needs no configuration, or those of a policy. With a journal as `trial`, each is tried."""
    for kind in policy if policy is not None else KINDS[:-1]:
        allowed = policy and policy[kind]
        makers = ([allowed.maker] if allowed.maker else []) if allowed else module_of(kind).MAKERS
        gpus = [f"{maker}:{at}" for maker in makers for at, address in enumerate(addresses(maker)) if address]
        if makers and not gpus:
            yield Found(kind, problem=f"no driver lists a GPU of {' or '.join(makers)}")
        for gpu in gpus if makers else [None]:
            try:
                for control in open_controls(allowed.description if allowed else kind, gpu=gpu):
                    assert isinstance(control, Dial)
                    found = Found(kind, gpu or control.description["device"])
                    yield _examined(control, found, allowed.range if allowed else None, trial)
            except HetoptError as error:
                yield Found(kind, gpu or "", problem=str(error))


def _examined(control: Dial, found: Found, site: Range | None, trial: Journal | None) -> Found:
    try:
        own, value = control.range(), control.read()
        usable = Range(max(own.low, site.low), min(own.high, site.high), own.unit) if site else own
        found = replace(found, range=usable, value=value)
        if usable.low > usable.high:
            return replace(found, range=own, problem=f"the site's range, {site}, lies outside the device's")
        if trial is None:
            return found
        # A limit that is turned off reads 0, and stands for the highest.
        near = value or usable.high
        if not math.isfinite(near):
            return replace(found, problem="it is turned off and states no range, so there is no safe value to try")
        nearby = (min(max(round(near * (1 + step)), usable.low), usable.high) for step in (-_TRIAL_STEP, _TRIAL_STEP))
        other = max(nearby, key=lambda each: (each != value, -each))
        with Settings(trial) as settings:
            settings.apply([control], f"{other:f}")
        return replace(found, tried=other)
    except HetoptError as error:
        return replace(found, problem=str(error))
