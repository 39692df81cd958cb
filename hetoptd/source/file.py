"""A file of profiles as the source of plans, which are then solved in this process.

A launch through the daemon imports this module too, so whatever needs numpy is imported when it is used.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from hetopt.errors import BadInput
from hetopt.learn import Learn
from hetopt.messages import warn
from hetopt.records import Node
from hetopt.results import Front, Plan
from hetoptd.source.interface import Source
from hetoptd.source.request import PlanningRequest

if TYPE_CHECKING:
    from hetoptd.planning import Problem
    from hetoptd.profiles import Measurement, Profiles, Reading
    from hetoptd.solver import Limits


class ProfileFile(NamedTuple):
    """A file or a folder, and how to read it. The fields are the arguments of `hetoptd.profiles.read_profiles`."""

    path: str
    columns: str | None = None
    where: Sequence[str] | None = None
    encoding: str | None = None
    decimal: str | None = None

    def read_in_full(self) -> Reading:
        from hetoptd.profiles import read_in_full

        return read_in_full(self.path, self.columns, **self._keywords)

    def read_profiles(self) -> Profiles:
        """Whatever may have been misread is a warning on standard error."""
        reading = self.read_in_full()
        for warning in reading.remarks.warnings:
            warn(warning)
        return reading.profiles

    def read_measurements(self) -> list[Measurement]:
        """The rows of one run's file, in order and not averaged."""
        from hetoptd.profiles import read_measurements

        return read_measurements(self.path, self.columns, **self._keywords, warn=warn)

    @property
    def _keywords(self) -> dict[str, Any]:
        return {"encoding": self.encoding, "decimal": self.decimal, "where": self.where}


class FileSource(Source):
    def __init__(self, file: ProfileFile, inventory: str | None = None, timeout_s: float | None = None) -> None:
        super().__init__(timeout_s)
        self.file, self.inventory = file, inventory

    def plan(self, request: PlanningRequest, *, advise: bool = False) -> Plan:
        from hetoptd import planning

        problem = self._problem(request, self.profiles(request))
        return planning.plan(problem, request.goal, self._limits(), advise=advise)

    def learning_plan(self, request: PlanningRequest, learn: Learn) -> Plan:
        from hetoptd.tuning.launch_plan import learning_plan
        from hetoptd.tuning.learning_file import LearningFile

        problem, book = self._problem(request, {}), LearningFile(self.file.path, warn).read()
        return learning_plan(book, problem, request.goal, learn, self._limits())

    def front(self, request: PlanningRequest, max_points: int | None = None) -> Front:
        from hetoptd import planning

        return planning.front(self._problem(request, self.profiles(request)), max_points, self._limits())

    def profiles(self, request: PlanningRequest, revision: int | None = None) -> Profiles:
        """If the request names a processor that the file lacks, the error names the file."""
        from hetoptd.planning import check_options
        from hetoptd.solver import platform_of

        processors, profiles = self.processors(request), self._profiles
        try:
            platform_of(profiles, processors)
            check_options(request.options, profiles)
        except BadInput as error:
            raise BadInput(f"{self.file.path}: {error}") from None
        return profiles

    @cached_property
    def _profiles(self) -> Profiles:
        return self.file.read_profiles()

    def _read_nodes(self, hosts: str | None) -> tuple[Node, ...]:
        if self.inventory is not None:
            from hetoptd.planning.nodes import read_nodes

            return read_nodes(self.inventory, hosts)
        if hosts is not None:
            raise BadInput("--nodes needs an inventory; add --inventory FILE, use --app, or name the --processors")
        return ()

    def _problem(self, request: PlanningRequest, profiles: Profiles) -> Problem:
        from hetoptd.planning import Problem

        nodes = self.nodes(request.hosts)
        options = request.options.with_static_power_of(nodes)
        return Problem(profiles, request.size, self.processors(request), options, request.algorithm, nodes=nodes)

    def _limits(self) -> Limits:
        from hetoptd.solver import Limits

        return Limits.within(self.timeout_s)
