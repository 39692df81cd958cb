"""Slurm's energy accounting: `sstat` for the step that this process runs in, and `sacct` for one that has ended.

Slurm charges a job the whole energy of its nodes, whoever else runs there.
"""

import os
import re
from dataclasses import dataclass

from hetopt.errors import BadInput
from hetopt.meters.command import TIMEOUT_S, output_of
from hetopt.meters.coverage import CPUS, GPUS, MEMORY, NODE, Covered
from hetopt.meters.interface import Energy, Meter, MeterError, NotYet, TooCoarse
from hetopt.meters.options import POLLING_KEYS, MeterOptions
from hetopt.meters.polled import Sensor

__all__ = ["Accounted", "accounted_energy"]

KEYS = ("timeout_s", *POLLING_KEYS)
PERIOD_S = 30.0

# ConsumedEnergy is rounded to K and M; the raw field is in joules, with numbers near 2**64 for "no value".
_FIELDS = "JobIDRaw,Start,End,NodeList,ConsumedEnergyRaw"
_SQUEUE = ("squeue", "--noheader", "--all", "--states=all", "--format=%A|%S|%e|%N|")
_NO_VALUE = 2**63
# Slurm's times are whole seconds. MUNGE, and so Slurm, stops working between hosts whose clocks differ by 5 minutes.
_ROUNDING_S = 1
_MAX_CLOCK_SKEW_S = 300
# Slurm's other energy plugins see the whole node.
_SEEN_BY = {"rapl": [CPUS, MEMORY], "gpu": [GPUS]}
_REMEDY = "check AcctGatherEnergyType and JobAcctGatherType in slurm.conf"


@dataclass(frozen=True)
class Accounted:
    """What Slurm recorded for a step. Times are whole seconds, so the duration can be one second off."""

    energy: Energy
    """The energy of all its nodes together."""
    nodes: str
    """The nodes, as a Slurm host list."""
    shared_with: tuple[str, ...]
    """Other jobs, and other steps of this job, that ran on those nodes meanwhile; their energy is included."""


@dataclass(frozen=True)
class _Row:
    id: str
    start_s: int | None
    end_s: int | None
    nodes: str
    joules: int | None
    """None while the field is blank."""


def accounted_energy(
    job_id: int | str, step_id: int | str, *, timeout_s: float = TIMEOUT_S, during: tuple[float, float] | None = None
) -> Accounted:
    """Ask sacct about one step, which may be "batch". Raises `NotYet` until its end is on record.

    A job that is requeued runs its steps again under the same ids. `during`, the Unix times at which some work in the
    step started and ended, says which run is meant; without it, the latest is.

    A whole job has no figure to trust: its row adds up its steps, even those that ran on one node at one time.
    """
    wanted = f"{job_id}.{step_id}"
    if not re.fullmatch(r"[0-9]{1,10}\.([0-9]{1,10}|batch)", wanted):
        raise BadInput(f"{wanted!r:.80} is not a Slurm step; give numbers, as in SLURM_JOB_ID and SLURM_STEP_ID")
    rows = _one_run(_sacct(timeout_s, f"--jobs={job_id}"), str(job_id), during)
    # The rows of a job, its batch step and its extern step overlap, so exactly one row counts.
    row = next((row for row in reversed(rows) if row.id.partition("+")[0] == wanted), None)
    if row is None or row.start_s is None or row.end_s is None:
        raise NotYet(f"Slurm's accounting has no end of {wanted} on record; wait for it, or check slurmdbd")
    # Until a step completes, which a plugin's report delays, sacct shows it with its job's end and with 0 J.
    if not row.joules and any((job.id, job.end_s, job.joules) == (str(job_id), row.end_s, None) for job in rows):
        raise NotYet(f"Slurm has no energy for {wanted} yet; wait until its job has completed, or {_REMEDY}")
    if not row.joules:
        raise MeterError(f"Slurm recorded no energy for {wanted}; it was too short to be sampled, or {_REMEDY}")
    if row.end_s <= row.start_s:
        raise TooCoarse(f"Slurm times {wanted} in whole seconds, and it took less than one; use a finer meter")
    start_s, end_s = row.start_s, row.end_s
    span = (f"--starttime=uts{start_s}", f"--endtime=uts{end_s}")
    rivals = _sacct(timeout_s, "--allocations", f"--nodelist={row.nodes}", *span)
    # A job's start can reach the database seconds late, but the controller knows of it.
    rivals += _rows(timeout_s, *_SQUEUE, f"--nodelist={row.nodes}")
    if step_id != "batch":
        steps = _sacct(timeout_s, f"--jobs={job_id}", f"--nodelist={row.nodes}", *span)
        rivals += [other for other in steps if re.fullmatch(r"[0-9]+\.[0-9+]+", other.id)]
    shared_with = dict.fromkeys(
        other.id
        for other in rivals
        if other.id.partition("+")[0] not in (wanted, str(job_id))
        and other.start_s is not None
        and other.start_s < end_s
        and (other.end_s is None or other.end_s > start_s)
    )
    return Accounted(Energy(row.joules, end_s - start_s), row.nodes, tuple(shared_with))


def _one_run(rows: list[_Row], job_id: str, during: tuple[float, float] | None) -> list[_Row]:
    """The rows of the job's run in which the work took place. Each run is a row of the job, and then its steps."""
    runs: list[list[_Row]] = []
    for row in rows:
        if row.id == job_id or not runs:
            runs.append([])
        runs[-1].append(row)
    if during is None:
        return runs[-1] if runs else []
    start_s, end_s = during
    begun = [run for run in runs if run[0].start_s is not None and run[0].start_s <= end_s + _ROUNDING_S]
    latest = max(begun, key=lambda run: run[0].start_s or 0, default=[])
    # The run that is meant may not have reached the database yet. One that ended long before does not stand in.
    return [row for row in latest if row.end_s is None or row.end_s >= start_s - _MAX_CLOCK_SKEW_S]


def build(options: MeterOptions) -> Meter:
    if not (job_id := os.environ.get("SLURM_JOB_ID")) or "SLURMD_NODENAME" not in os.environ:
        raise MeterError("a slurm meter reads the step that it runs in, and this is none; start through srun or sbatch")
    step = f"{job_id}.{os.environ.get('SLURM_STEP_ID', 'batch')}"
    timeout_s = options.seconds("timeout_s", TIMEOUT_S)
    settings = output_of("scontrol", ["scontrol", "show", "config"], timeout_s)
    if not (
        plugins := re.search(r"^AcctGatherEnergyType\s*=\s*(acct_gather_energy/(?!none).*)", settings, re.MULTILINE)
    ):
        raise MeterError(f"this cluster gathers no energy; {_REMEDY}")
    frequency = re.search(r"^JobAcctGatherFrequency\s*=.*energy=([1-9][0-9]*)", settings, re.MULTILINE | re.IGNORECASE)
    period_s = float(frequency[1]) if frequency else PERIOD_S

    def so_far() -> float:
        words = ["sstat", "--noheader", "--parsable2", "--noconvert", f"--jobs={step}", "--format=ConsumedEnergyRaw"]
        text = output_of("sstat", words, timeout_s).strip()
        if not text.isdecimal() or int(text) >= _NO_VALUE:
            raise MeterError(f"sstat has no energy for the step {step}; {_REMEDY}")
        return float(text)

    name = f"Slurm's count for the step {step}"
    seen = (_SEEN_BY.get(plugin.strip().rpartition("/")[2], [NODE]) for plugin in plugins[1].split(","))
    covers = [Covered(name, "slurm", (), hardware) for each in seen for hardware in each]
    return options.polled(name, [Sensor(so_far)], counter=True, period_s=period_s, covers=covers)


def _sacct(timeout_s: float, *filters: str) -> list[_Row]:
    # Without --duplicates, sacct shows only the last run of a job that was requeued.
    flags = ("--noheader", "--parsable2", "--noconvert", "--allusers", "--duplicates", f"--format={_FIELDS}")
    return _rows(timeout_s, "sacct", *flags, *filters)


def _rows(timeout_s: float, *words: str) -> list[_Row]:
    try:
        output = output_of(words[0], words, timeout_s, {"SLURM_TIME_FORMAT": "%s"})
    except MeterError as error:
        if re.search("Connection refused|Unable to contact|no answer", str(error)):
            raise NotYet(str(error)) from None
        raise
    rows = []
    for line in output.splitlines():
        if len(cells := line.split("|")) == 5:
            start_s, end_s, joules = (int(cell) if cell.isdecimal() else None for cell in (*cells[1:3], cells[4]))
            rows.append(_Row(cells[0], start_s, end_s, cells[3], 0 if joules and joules >= _NO_VALUE else joules))
    return rows
