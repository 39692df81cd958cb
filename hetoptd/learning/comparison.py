"""A run's predicted time and dynamic energy beside the measured ones."""

from collections.abc import Iterable
from dataclasses import replace

from hetopt.accounting.readings import NodeReading, readings_of, static_energy_j
from hetopt.accounting.totals import measured_totals, predicted_totals
from hetopt.runs import RankRecord, Run, RunRecord
from hetoptd.learning.predictions import Predictor


def predict_ranks(run: Run, predictor: Predictor) -> tuple[RankRecord, ...]:
    records = []
    for rank in run.ranks:
        predicted = predictor.predict(rank.processor, rank.share, rank.setting)
        time_s, energy_j = (predicted.time_s, predicted.energy_j) if predicted else (None, None)
        records.append(RankRecord(**vars(rank), predicted_time_s=time_s, predicted_energy_j=energy_j))
    return tuple(records)


def with_totals(record: RunRecord, windows: Iterable[NodeReading]) -> RunRecord:
    """From the record's own ranks."""
    predicted, measured = predicted_totals(record.ranks), measured_totals(record.ranks, windows)
    return replace(
        record,
        size=sum(rank.share for rank in record.ranks),
        predicted_time_s=predicted.time_s,
        predicted_energy_j=predicted.dynamic_j,
        measured_time_s=measured.time_s,
        measured_energy_j=measured.dynamic_j,
    )


def windows_behind(run: Run, measured_energy_j: float | None) -> list[NodeReading]:
    """The readings that gave a stored run its measured energy.

    A reading of all its nodes together is not stored. But a total that the stored readings cannot give came from one.
    """
    windows = list(readings_of(run))
    if measured_energy_j is None or measured_totals(run.ranks, windows).dynamic_j is not None:
        return windows
    return list(readings_of(run, measured_energy_j + sum(map(static_energy_j, run.nodes))))
