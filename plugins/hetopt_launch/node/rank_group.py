"""The ranks that a launcher has started on one node, when the node has equipment.

None of them knows the others, so each signs in and waits for the rest. The lowest then leads: it opens the node's
session, leaves the bindings for the others, and stays until they have ended, because the settings and the meters are
its own.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from hetopt.errors import BadInput, HetoptError
from hetopt.host import proc
from hetopt_launch.assignment import Assignment
from hetopt_launch.failing import fail_silently
from hetopt_launch.node.binding import Binding
from hetopt_launch.node.bindings_file import has_bindings, load_bindings, save_bindings
from hetopt_launch.node.equipment import Equipment
from hetopt_launch.node.grant import Grant
from hetopt_launch.node.metering import NodeEnergies
from hetopt_launch.node.session import NodeSession
from hetopt_launch.rank_info import RankInfo
from hetopt_launch.workspace import SharedWorkspace

_START_WAIT_S = 120.0
_POLL_S = 0.003
_LONGEST_POLL_S = 0.05


class RankGroup:
    def __init__(
        self, equipment: Equipment, assignment: Assignment, info: RankInfo, node: str, workspace: SharedWorkspace
    ) -> None:
        if info.local_count is None:
            raise BadInput(
                "binding needs the number of ranks on each node, which this launcher does not tell; use srun or mpirun"
            )
        self._equipment, self._assignment, self._node, self._workspace = equipment, assignment, node, workspace
        self._rank, self._count = info.rank, info.local_count
        self._failure = workspace.path / "leader-failed"
        self._session: NodeSession | None = None
        self._leaving = ExitStack()
        self._others: list[int | None] = []
        self.bindings: dict[int, Binding] = {}

    def __enter__(self) -> Self:
        (self._workspace.path / f"here-{self._rank}").touch()
        self._await(lambda: len(self._marked("here")) >= self._count)
        if self._rank == min(ranks := self._marked("here")):
            self._lead(ranks)
        else:
            self._await(lambda: has_bindings(self._workspace))
            self.bindings = load_bindings(self._workspace)
        # A program may empty its TMPDIR. So none starts until all have their bindings, which a lost file also proves.
        self._others = self._workspace.other_processes()
        (self._workspace.path / f"ready-{self._rank}").touch()
        with ExitStack() as undoing:
            undoing.push(self)
            self._await(lambda: len(self._marked("ready")) >= self._count or len(self._marked("here")) < self._count)
            undoing.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving.close()

    @property
    def status(self) -> int:
        return self._session.status if self._session else 0

    def finish(self) -> NodeEnergies | None:
        """After this rank's program has succeeded. Only the leader waits, and has anything to return."""
        if not self._session:
            return None
        pause_s = _POLL_S
        while self._others_run():
            time.sleep(pause_s)
            pause_s = min(1.2 * pause_s, _LONGEST_POLL_S)
        return self._session.energies()

    def _lead(self, ranks: list[int]) -> None:
        try:
            session = NodeSession(self._equipment, self._assignment, ranks, Grant(self._node))
            self._session = self._leaving.enter_context(session)
            self.bindings = session.bindings
            save_bindings(self._workspace, self.bindings)
        except (HetoptError, OSError):
            self._leaving.close()
            self._failure.touch()
            raise

    def _marked(self, mark: str) -> list[int]:
        try:
            return [int(path.name.removeprefix(f"{mark}-")) for path in self._workspace.path.glob(f"{mark}-*")]
        except FileNotFoundError:
            return []

    def _others_run(self) -> bool:
        """One in another container cannot be seen to die, only to leave."""
        if len(self._marked("left")) >= self._count - 1:
            return False
        is_intact = bool(self._marked("here"))
        return any(is_intact if pid is None else proc.exists(pid) for pid in self._others)

    def _await(self, is_done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_WAIT_S
        while not is_done():
            if self._failure.exists():
                fail_silently(BadInput())
            if time.monotonic() > deadline:
                raise HetoptError(
                    f"{self._node}: its ranks did not meet in {self._workspace.path}; give them one TMPDIR"
                )
            time.sleep(_POLL_S)
