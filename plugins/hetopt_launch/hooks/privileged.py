"""`hetopt-slurm-root`, which the SPANK plugin runs as root. It is not meant to be run by hand.

    hetopt-slurm-root apply JOURNAL POLICY NODE JOB PID REQUEST...
    hetopt-slurm-root restore JOURNAL JOB PID

JOURNAL and POLICY are the site's, NODE is slurmd's, and PID is the step's slurmstepd. Of the user's there are only the
numbers of each REQUEST: no variable, no file and no folder. What the job holds is asked of Slurm's controller.

`restore` takes the settings of that PID or, with PID 0, of that JOB; and always those whose holders are gone.
"""

import os
import sys
from functools import cache
from pathlib import Path

from hetopt.controls import Control, ControlError, open_controls
from hetopt.controls.guard import log_to_syslog
from hetopt.controls.holder import Holder
from hetopt.controls.interface import UNITS
from hetopt.controls.journal import Entry, Journal
from hetopt.controls.kinds import KINDS
from hetopt.controls.policy import Allowed, read_policy
from hetopt.errors import HetoptError
from hetopt.host.gpus import addresses
from hetopt.printable import printable
from hetopt_launch.node.grant import gpus_in_slurm, held_by
from hetopt_launch.node.root_requests import ALL_CPUS, ANY_UNIT, SettingRequest
from hetopt_launch.slurm_env.step import job_has_whole_node


def main() -> int:
    os.umask(0o022)  # slurmstepd has taken on the job's.
    try:
        match sys.argv[1:]:
            case ["apply", journal, policy, node, job, pid, *words]:
                os.environ["SLURM_JOB_ID"] = job
                settings = _permitted(list(map(SettingRequest.parse, words)), read_policy(Path(policy)), job, node)
                for control, value in settings:
                    Journal(journal).apply(control, f"{value:f}", Holder.of(int(pid), job))
            case ["restore", journal, job, pid]:
                _restore(Journal(journal), job, int(pid))
            case _:
                raise HetoptError("hetopt-slurm-root is run by the SPANK plugin; see hetopt controls")
    except HetoptError as error:
        print(printable(str(error)))
        return 2
    return 0


def _restore(journal: Journal, job: str, pid: int) -> None:
    def is_due(entry: Entry) -> bool:
        return (entry.holder.job == job and pid in (0, entry.holder.pid)) or entry.holder.is_gone()

    try:
        journal.restore(is_due)
    except ControlError as error:
        log_to_syslog(str(error))
        raise


def _permitted(
    requests: list[SettingRequest], policy: dict[str, Allowed], job: str, node: str
) -> list[tuple[Control, float]]:
    """Each control with its value. Every request is judged before anything is changed."""
    held_gpus = cache(lambda: held_by(job, node).gpus)
    managed_gpus = cache(lambda: gpus_in_slurm(node))
    has_whole_node = cache(lambda: job_has_whole_node(node))
    settings: dict[str, tuple[Control, float]] = {}
    for (number, unit, thousandths), devices in _grouped(requests).items():
        kind, value = KINDS[number] if 0 <= number < len(KINDS) else "such", thousandths / 1000
        if (allowed := policy.get(kind)) is None:
            raise ControlError(f"the site allows no {kind} control")
        if unit not in (ANY_UNIT, list(UNITS).index(allowed.range.unit)):
            raise ControlError(f"{kind} takes settings in {allowed.range.unit}")
        if value not in allowed.range:
            raise ControlError(f"the site allows {kind} from {allowed.range}, not {value:g}")

        if allowed.maker and managed_gpus() != 0:
            # With MIG, or with only some GPUs in gres.conf, Slurm's numbers would mean other devices than ours.
            if managed_gpus() != (count := len(addresses(allowed.maker))):
                raise ControlError(f"Slurm has {managed_gpus()} GPUs on this node and the driver has {count}")
            if others := sorted(devices.difference(held_gpus())):
                raise ControlError(f"GPU {others[0]} is not this job's own")
        elif not has_whole_node():
            raise ControlError(f"{kind} acts on what other jobs may share; add --exclusive")

        if allowed.maker:
            controls = [c for gpu in devices for c in open_controls(allowed.description, gpu=f"{allowed.maker}:{gpu}")]
        else:
            controls = open_controls(allowed.description, cpus=() if ALL_CPUS in devices else devices)
        for control in controls:
            if settings.setdefault(control.name, (control, value))[1] != value:
                raise ControlError(f"two ranks share {control.name}, but have different settings")
    return list(settings.values())


def _grouped(requests: list[SettingRequest]) -> dict[tuple[int, int, int], set[int]]:
    """The devices that are to get the same."""
    groups: dict[tuple[int, int, int], set[int]] = {}
    for kind, device, unit, thousandths in requests:
        groups.setdefault((kind, unit, thousandths), set()).add(device)
    return groups
