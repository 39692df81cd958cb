"""Signs that a column which is not used matters after all."""

import re
from collections.abc import Iterator

import numpy as np

from hetopt.errors import BadInput
from hetopt.printable import listed, quoted
from hetoptd.profiles.reading.cells import has_failed, is_amount, is_missing, is_number
from hetoptd.profiles.reading.header import (
    Column,
    is_unit,
    option_for,
    read_as,
    recognise,
    squeezed,
    with_unit,
    words_of,
)
from hetoptd.profiles.reading.layout import Layout
from hetoptd.profiles.reading.rows import Rows
from hetoptd.profiles.reading.selection import SKIP
from hetoptd.profiles.reading.sheet import HEADER, Sheet, as_text

# These are searched in a heading's words, in lower case and joined by spaces.
_LIKE_ENERGY = re.compile(r"[eé]nerg|joule|watt|power|pwr|rapl|\b([kmuµ]?j|[km]?wh)\b|. [kmuµ]?w$")
_LIKE_JOULES = re.compile(r"[eé]nerg|joule|rapl|\b([kmuµ]?j|[km]?wh)\b")
_LIKE_DYNAMIC = re.compile(r"\b(dyn|dynamic|above idle)\b")
_LIKE_A_PART = re.compile(r"\b(net|active|idle|static|base|baseline)\b")
_LIKE_A_READING = re.compile(r"avg|average|mean|draw|measured|actual|usage|consum")
_LIKE_A_STATISTIC = re.compile(
    r"\b(std|stdev|stddev|sd|var|ci|err|error|min|max|peak|median|p[0-9]+|range|total"
    r"|per|pct|percent|share|fraction|ratio|efficiency)\b"
)
_LIKE_SECONDS = re.compile(r"\b([mµun]s|(milli|micro|nano)?(sec|second)s?)\b|. s$|wall|elapsed|duration")
LIKE_A_SETTING = re.compile(r"limit|cap\b|tdp|clock|freq|mhz|ghz|volt|threads")
_LIKE_A_STATUS = re.compile(r"(job |run |exit )?(status|state|result|outcome|error)|(exit|return) ?code|oom")
_LIKE_A_SUCCESS = re.compile(r"(is )?(success|succeeded|ok|passed|valid)")
LIKE_A_COUNTER = re.compile(
    r"((run|rep|repeat|repetition|replicate|trial|iter|iteration|sample|round|attempt|epoch|step|job|row|seed)s?"
    r" ?(id|id raw|no|nr|number|index|idx)?|id|i|index|idx|unnamed 0"
    r"|ts|(time ?)?stamp|date ?(time)?|time|when|submit|(start|end|finish)(ed)?( time| at)?)"
)
LIKE_HARDWARE = re.compile(
    r"(node|host|machine|server|gpu|card|accelerator|socket|slot) ?(name|id|index|idx|list|model|type|uuid)?|uuid"
)
LIKE_A_NOTE = re.compile(r"(note|comment|remark)s?")
_NOT_FINISHED = re.compile(r"(?i)cancel|kill|abort|(node|boot)_fail|preempt|deadline|running|pending|suspend|requeue")


def heading_of(sheet: Sheet, at: int) -> str:
    heading = sheet.headings[at].strip()
    return f"column {at + 1}" if heading in ("", SKIP) else heading


def words_at(sheet: Sheet, at: int) -> str:
    """The words of a column's heading, in lower case and joined by spaces."""
    return " ".join(words_of(sheet.headings[at][:200])).lower()


def refuse_job_steps(sheet: Sheet) -> None:
    """sacct lists a job and then its steps, whose times and energies are part of the job's."""
    headings = list(map(squeezed, sheet.headings))
    if not any(heading.startswith(("elapsed", "consumedenergy")) for heading in headings):
        return
    for at in (at for at, heading in enumerate(headings) if heading in ("jobid", "jobidraw")):
        jobs = sheet.labels(at)
        known = set(jobs.texts)
        for code, job in enumerate(jobs.texts):
            if "." in job and job.partition(".")[0] in known:
                raise BadInput(
                    f"{sheet.place(jobs.first_row(code))}: the step {quoted(job)} is part of a job that has a row too; "
                    "run sacct with --allocations, or choose rows with --where"
                )


def doubts_about_energy(sheet: Sheet, layout: Layout, rows: Rows, *, refuse: bool) -> Iterator[str]:
    """If `refuse`, raises `BadInput` rather than read only times from a file that seems to have energies."""
    if "energy" in layout.told:
        return
    alike = [
        at
        for at in layout.unused
        if _LIKE_ENERGY.search(words := words_at(sheet, at))
        and not LIKE_A_SETTING.search(words)
        and _has_any(sheet, at)
    ]
    used = layout.numbers.get("energy") or layout.numbers.get("power")
    if used is None and alike and refuse:
        heading = heading_of(sheet, alike[0])
        raise BadInput(
            f"{sheet.place(HEADER)}: the {sheet.noun} energy_j (or power_w) is missing, unless it is "
            f"{quoted(heading)}; name it, as in {option_for(_as_energy(sheet, alike[0]))}, "
            "or read only times with --columns energy=-"
        )
    if used is None and not alike and not layout.told and refuse:
        alike = [at for at in layout.unused if _varies(sheet, at)]
    if np.isnan(rows.numbers["energy"]).any():
        if alike:
            yield (
                f"{sheet.place(HEADER)}: only times are read{' for some rows' if used else ''}; if there is an "
                f"energy in {listed([heading_of(sheet, at) for at in alike], 5)}, name it with "
                "--columns energy=HEADING, and if not, give --columns energy=-"
            )
    elif used and "dynamic" not in used.column.name:
        yield from _doubts_about_alternatives(sheet, used.column, alike, refuse=refuse)


def _as_energy(sheet: Sheet, at: int) -> Column:
    """What the column would be if it were chosen: an energy or a power."""
    return read_as("energy" if _LIKE_JOULES.search(words_at(sheet, at)) else "power", heading_of(sheet, at))


def _doubts_about_alternatives(sheet: Sheet, used: Column, alike: list[int], *, refuse: bool) -> Iterator[str]:
    """Another energy or power beside the one in use. If that is more likely the right one, the file is refused."""
    doubts = []
    for at in alike:
        words, alternative = words_at(sheet, at), _as_energy(sheet, at)
        field, heading = alternative.field, alternative.heading
        if (own := recognise(heading)) and own.field == used.field:
            continue  # the layout has weighed these two already
        if _LIKE_A_STATISTIC.search(words) and not (field == "energy" and used.field == "power"):
            continue
        is_part = bool(_LIKE_A_PART.search(words))
        may_be_a_cap = used.name == field == "power" and not is_part and _LIKE_A_READING.search(words)
        if refuse and (may_be_a_cap or _LIKE_DYNAMIC.search(words)):
            raise BadInput(
                f"{sheet.place(HEADER)}: the {sheet.noun}s {quoted(used.heading)} and {quoted(heading)} both give the "
                f"{field if field == used.field else 'energy'}; choose one, as in {option_for(alternative)}"
            )
        if is_part or field == "energy" or used.field == "power" or _LIKE_DYNAMIC.search(words):
            doubts.append(heading)
    if doubts:
        yield (
            f"{sheet.place(HEADER)}: {quoted(used.heading)} is taken for the {used.field} above idle, though there is "
            f"also {listed(doubts, 3)}; name the right one with --columns {used.field}=HEADING"
        )


def _has_any(sheet: Sheet, at: int) -> bool:
    """Whether the column starts with a number. In a document, a list counts as empty, and may be of numbers."""
    first = next((cell for cell in as_text(sheet.columns[at]) if not is_missing(cell)), None)
    return sheet.noun == "key" if first is None else is_amount(first) or first.strip().lower() == "nan"


def _varies(sheet: Sheet, at: int) -> bool:
    """Whether the column could hold measurements."""
    words = words_at(sheet, at)
    is_a_label = any(pattern.fullmatch(words) for pattern in (LIKE_A_COUNTER, LIKE_A_NOTE, LIKE_HARDWARE))
    if not words or is_a_label or LIKE_A_SETTING.search(words):
        return False
    return _has_any(sheet, at) and (len(sheet) == 1 or len(sheet.labels(at).texts) > 1)


def doubts_about_time(sheet: Sheet, layout: Layout) -> Iterator[str]:
    """In a log, a bare `time` says when a row was written, and another column how long the work took."""
    used = layout.numbers["time"]
    if "time" in layout.told or used.column.name != "time" or used.column.unit or used.units is not None:
        return
    for at in layout.unused:
        words = words_at(sheet, at)
        if _LIKE_SECONDS.search(words) and not _LIKE_A_STATISTIC.search(words) and _has_any(sheet, at):
            yield (
                f"{sheet.place(HEADER)}: {quoted(used.column.heading)} is taken for how long the work took, though "
                f"there is also {quoted(heading_of(sheet, at))}; name the right one with --columns time=HEADING"
            )
            return


def doubts_about_cells(sheet: Sheet, layout: Layout) -> Iterator[str]:
    """A column that seems to hold units, or to say that runs failed."""
    quantities = (layout.numbers.get(field) for field in ("time", "energy", "power"))
    bare = [one.column for one in quantities if one and not one.column.unit and one.units is None]
    for at in layout.unused:
        heading, words = quoted(heading_of(sheet, at)), words_at(sheet, at)
        is_success = bool(_LIKE_A_SUCCESS.fullmatch(words))
        if "failed" not in layout.told and (is_success or _LIKE_A_STATUS.fullmatch(words)):
            marks = sheet.labels(at)
            for code, text in enumerate(marks.texts):
                if _tells_of_failure(text, words, is_success=is_success):
                    yield (
                        f"{sheet.place(marks.first_row(code))}: this row counts as a measurement though its {heading} "
                        f"is {quoted(text)}; leave such rows out with --where"
                        + ("" if is_success else ", or make them holes with --columns failed=HEADING")
                    )
                    break
        elif unit := _unit_in(sheet, at, bare):
            yield (
                f"{sheet.place(HEADER)}: {heading} mentions {unit}, but bare numbers are read as seconds, joules and "
                "watts; if it holds their units, call it time_unit, energy_unit or power_unit"
            )


def _unit_in(sheet: Sheet, at: int, bare: list[Column]) -> str | None:
    """A unit in the column's cells that would change one of the `bare` columns, which have none."""
    first = next(as_text(sheet.columns[at])).strip()
    is_called_unit = "unit" in words_at(sheet, at)
    if not bare or not (is_called_unit or any(is_unit(column.field, first) for column in bare)):
        return None
    for word in (word for text in sheet.labels(at).texts[:1000] for word in words_of(text[:80])):
        if is_called_unit and word.lower() in ("ticks", "cycles"):
            return word
        # In a column called anything else, d and h are more likely precisions than days and hours.
        for column in bare if is_called_unit or len(word) > 1 else ():
            if is_unit(column.field, word) and ((stated := with_unit(column, word)).fault or stated.factor != 1):
                return word
    return None


def _tells_of_failure(text: str, words: str, *, is_success: bool) -> bool:
    if is_success:
        return text.lower() in ("false", "no", "0")
    if "code" in words or "exit" in words:
        return has_failed(text) is not False
    if is_number(text) or text.lower() in ("true", "yes"):  # a status of 1 or true may be either
        return words in ("error", "oom") and not is_number(text)
    return bool(has_failed(text) or _NOT_FINISHED.match(text))
