"""Reported runs. A rank is a row, so that a run of many parts costs no more than one that comes whole.

Change a run only inside a transaction on its application.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from hetopt.runs import ANSWER_ONLY, PROMISE, NodeResult, RankRecord, RankResult, Run, RunRecord
from hetoptd.store.database import FLAGS, Database

T = TypeVar("T")

_RECORD = tuple(field.name for field in fields(RunRecord) if field.name not in ("ranks", *ANSWER_ONLY))
_RANK = tuple(field.name for field in fields(RankResult))
_RANK_RECORD = tuple(field.name for field in fields(RankRecord))
_NODE = tuple(field.name for field in fields(NodeResult))
# Windows that overlap by less than this part of one of them are neighbours with clocks that differ.
_OVERLAP = 0.01
# Before 3.32, SQLite takes at most 999 parameters in a statement.
_BATCH = 900


@dataclass(frozen=True)
class StoredRun:
    key: int
    """Never used again, even after the application was removed."""
    record: RunRecord
    completed_at: float


def _build(record_class: type[T], names: Sequence[str], row: Iterable[Any]) -> T:
    values = zip(names, row, strict=True)
    return record_class(
        **{name: bool(value) if name in FLAGS and value is not None else value for name, value in values}
    )


def _insert(table: str, names: Sequence[str]) -> str:
    return f"INSERT INTO {table} ({', '.join(names)}) VALUES ({', '.join(f':{name}' for name in names)})"


def _batches(values: Sequence[T]) -> Iterator[tuple[str, Sequence[T]]]:
    """As many values at a time as one statement takes, with their question marks."""
    for start in range(0, len(values), _BATCH):
        batch = values[start : start + _BATCH]
        yield ", ".join("?" * len(batch)), batch


class RunStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, record: RunRecord) -> int:
        """Add a run with no ranks yet, and return its key."""
        row = vars(record) | {"independent_ranks": True, "slurm_step": "", "completed_at": record.received_at}
        with self._database.transaction() as sql:
            query = _insert("runs", (*_RECORD, "independent_ranks", "slurm_step", "completed_at"))
            sql.execute(query, row)
            query = "SELECT id FROM runs WHERE app = :app AND run_id = :run_id AND reporter = :reporter"
            return int(sql.execute(query, row).fetchone()[0])

    def add_ranks(self, key: int, ranks: Sequence[RankResult], of_whole_run: Mapping[str, Any], now: float) -> None:
        """Add ranks that are new. The last of them makes the run pending. A run that has expired is taken up again.

        `of_whole_run` is what their reports say of the whole run: `independent_ranks`, `slurm_step` and the promise.
        """
        with self._database.transaction() as sql:
            sql.executemany(_insert("run_ranks", ("run", *_RANK)), (vars(rank) | {"run": key} for rank in ranks))
            sql.execute(
                """UPDATE runs SET ranks_reported = ranks_reported + :count, completed_at = :now,
                       status = CASE WHEN ranks_reported + :count = rank_count THEN 'pending' ELSE 'incomplete' END,
                       note = '',
                       independent_ranks = independent_ranks AND :independent_ranks,
                       slurm_step = coalesce(nullif(slurm_step, ''), :slurm_step),
                       budget_time_s = coalesce(budget_time_s, :budget_time_s),
                       budget_energy_j = coalesce(budget_energy_j, :budget_energy_j),
                       static_power_w = coalesce(static_power_w, :static_power_w),
                       chance = coalesce(chance, :chance)
                   WHERE id = :key""",
                {**of_whole_run, "key": key, "count": len(ranks), "now": now},
            )

    def put_nodes(self, key: int, nodes: Collection[NodeResult]) -> None:
        """Nothing happens if the run is gone."""
        changes = ", ".join(f"{name} = excluded.{name}" for name in _NODE if name != "name")
        query = f"{_insert('run_nodes', ('run', *_NODE))} ON CONFLICT (run, name) DO UPDATE SET {changes}"
        with self._database.transaction() as sql:
            if nodes and sql.execute("SELECT 1 FROM runs WHERE id = ?", (key,)).fetchone():
                sql.executemany(query, (vars(node) | {"run": key} for node in nodes))

    def update(self, key: int, record: RunRecord) -> None:
        """Store the record, with the predictions of any ranks that it has."""
        with self._database.transaction() as sql:
            columns = ", ".join(f"{name} = :{name}" for name in _RECORD if name not in ("app", "run_id"))
            sql.execute(f"UPDATE runs SET {columns} WHERE id = :key", vars(record) | {"key": key})
            sql.executemany(
                "UPDATE run_ranks SET predicted_time_s = ?, predicted_energy_j = ? WHERE run = ? AND rank = ?",
                ((rank.predicted_time_s, rank.predicted_energy_j, key, rank.rank) for rank in record.ranks),
            )

    def prune(self, app: str, *, max_runs: int, max_ranks: int) -> bool:
        """Drop the oldest runs, but no pending one and not the newest. Return whether the rest is within the limits."""
        with self._database.transaction() as sql:
            totals = "SELECT count(*), coalesce(sum(ranks_reported), 0), max(id) FROM runs WHERE app = ?"
            runs, ranks, newest = sql.execute(totals, (app,)).fetchone()
            oldest = """SELECT id, ranks_reported FROM runs WHERE app = ? AND status != 'pending' AND id < ?
                        ORDER BY id LIMIT 1"""
            while runs > max_runs or ranks > max_ranks:
                if (row := sql.execute(oldest, (app, newest)).fetchone()) is None:
                    return False
                sql.execute("DELETE FROM runs WHERE id = ?", row[:1])
                runs, ranks = runs - 1, ranks - row[1]
        return True

    def get(self, key: int) -> StoredRun | None:
        return next(iter(self._select("id = ?", key)), None)

    def find(self, app: str, run_id: str, reporter: str | None = None) -> StoredRun | None:
        """With no `reporter`, the newest of anybody's runs that have this id."""
        condition = "app = ? AND run_id = ? AND reporter = coalesce(?, reporter) ORDER BY id DESC LIMIT 1"
        return next(iter(self._select(condition, app, run_id, reporter)), None)

    def newest(self, app: str, limit: int) -> list[StoredRun]:
        return self._select("app = ? ORDER BY id DESC LIMIT ?", app, limit)

    def next_pending(self) -> StoredRun | None:
        return next(iter(self._select("status = 'pending' ORDER BY completed_at LIMIT 1")), None)

    def incomplete_since(self, time_s: float) -> list[StoredRun]:
        """The runs that lack ranks, and whose latest part came before that Unix time."""
        return self._select("status = 'incomplete' AND completed_at < ?", time_s)

    def awaiting_energy(self) -> list[StoredRun]:
        return self._select("awaiting_energy ORDER BY id")

    def compared(self, app: str, since_revision: int, limit: int) -> list[RunRecord]:
        """The newest runs that are whole, did not fail, and were planned on that revision or a later one."""
        condition = "app = ? AND revision >= ? AND status IN ('learned', 'held', 'skipped') ORDER BY id DESC LIMIT ?"
        return [stored.record for stored in self._select(condition, app, since_revision, limit)]

    def that_taught_energy(self, app: str, since_revision: int, limit: int) -> list[StoredRun]:
        """The newest runs that taught, had some energy, and were planned on that revision or a later one."""
        condition = """app = ? AND revision >= ? AND status IN ('learned', 'held') AND NOT awaiting_energy AND (
                           measured_energy_j IS NOT NULL
                           OR EXISTS (SELECT 1 FROM run_nodes WHERE run = runs.id AND energy_j > 0 AND exclusive)
                           OR EXISTS (SELECT 1 FROM run_ranks WHERE run = runs.id AND energy_j > 0))
                       ORDER BY completed_at DESC LIMIT ?"""
        return self._select(condition, app, since_revision, limit)

    def last_learned_at(self, app: str) -> float:
        """0 if no run that taught anything is kept."""
        found = self._select("app = ? AND status = 'learned' ORDER BY id DESC LIMIT 1", app)
        return found[0].completed_at if found else 0.0

    def count_pending(self, app: str) -> int:
        with self._database.reading() as sql:
            query = "SELECT count(*) FROM runs WHERE status = 'pending' AND app = ?"
            return int(sql.execute(query, (app,)).fetchone()[0])

    def known_of(self, key: int, *parts: Run) -> tuple[dict[int, RankResult], dict[str, NodeResult]]:
        """Those ranks and nodes of `parts` that are stored."""
        ranks: list[RankResult] = []
        nodes: list[NodeResult] = []
        for marks, numbers in _batches([rank.rank for part in parts for rank in part.ranks]):
            ranks += self._rows(RankResult, _RANK, f"run_ranks WHERE run = ? AND rank IN ({marks})", key, *numbers)
        for marks, names in _batches([node.name for part in parts for node in part.nodes]):
            nodes += self._rows(NodeResult, _NODE, f"run_nodes WHERE run = ? AND name IN ({marks})", key, *names)
        return {rank.rank: rank for rank in ranks}, {node.name: node for node in nodes}

    def ranks(self, key: int) -> tuple[RankRecord, ...]:
        return self._rows(RankRecord, _RANK_RECORD, "run_ranks WHERE run = ? ORDER BY rank", key)

    def has_failed(self, key: int) -> bool:
        with self._database.reading() as sql:
            return bool(sql.execute("SELECT 1 FROM run_ranks WHERE run = ? AND failed LIMIT 1", (key,)).fetchone())

    def busy_ranks(self, key: int, limit: int) -> tuple[RankResult, ...]:
        """The first that had work."""
        return self._rows(RankResult, _RANK, "run_ranks WHERE run = ? AND share > 0 ORDER BY rank LIMIT ?", key, limit)

    def whole(self, stored: StoredRun) -> Run | None:
        """All its parts together, unless it has just been dropped."""
        with self._database.snapshot() as sql:
            row = sql.execute("SELECT independent_ranks, slurm_step FROM runs WHERE id = ?", (stored.key,)).fetchone()
            if row is None:
                return None
            ranks = self._rows(RankResult, _RANK, "run_ranks WHERE run = ? ORDER BY rank", stored.key)
            nodes = self._rows(NodeResult, _NODE, "run_nodes WHERE run = ? ORDER BY name", stored.key)
        return Run(
            app=stored.record.app,
            run_id=stored.record.run_id,
            revision=stored.record.revision,
            ranks=ranks,
            nodes=nodes,
            independent_ranks=bool(row[0]),
            slurm_step=row[1],
            **{name: getattr(stored.record, name) for name in PROMISE},
        )

    def shared_nodes(self, key: int) -> set[str]:
        """The run's nodes on which another run, of any application, worked at the same time."""
        with self._database.reading() as sql:
            rows = sql.execute(
                """SELECT name FROM run_nodes AS own WHERE run = :key AND name != '' AND EXISTS (
                       SELECT 1 FROM run_nodes WHERE name = own.name AND run != :key
                       AND started_at + duration_s > own.started_at + own.duration_s * :overlap
                       AND started_at < own.started_at + own.duration_s * (1 - :overlap))""",
                {"key": key, "overlap": _OVERLAP},
            )
            return {name for (name,) in rows}

    def overlapped_by(self, key: int) -> list[StoredRun]:
        """The runs that were concluded as if they had had a node to themselves, while this run worked there."""
        condition = """status NOT IN ('incomplete', 'expired', 'pending') AND NOT awaiting_energy AND id IN (
                           SELECT other.run FROM run_nodes AS own JOIN run_nodes AS other ON other.name = own.name
                           WHERE own.run = ? AND own.name != '' AND other.run != own.run AND other.exclusive
                           AND other.started_at + other.duration_s > own.started_at
                           AND other.started_at < own.started_at + own.duration_s)"""
        return self._select(condition, key)

    def _select(self, condition: str, *values: object) -> list[StoredRun]:
        with self._database.reading() as sql:
            query = f"SELECT id, completed_at, {', '.join(_RECORD)} FROM runs WHERE {condition}"
            rows = sql.execute(query, values).fetchall()
        return [StoredRun(key, _build(RunRecord, _RECORD, rest), completed_at) for key, completed_at, *rest in rows]

    def _rows(self, record_class: type[T], names: Sequence[str], source: str, *values: object) -> tuple[T, ...]:
        with self._database.reading() as sql:
            rows = sql.execute(f"SELECT {', '.join(names)} FROM {source}", values).fetchall()
        return tuple(_build(record_class, names, row) for row in rows)
