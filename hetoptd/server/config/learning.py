"""The `learning` section of the configuration file. docs/reference/files.md describes the keys."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from hetopt.meters.prometheus import Prometheus
from hetopt.units import parse_percentage
from hetoptd.files.fields import Section
from hetoptd.learning.plausibility import MAX_REPORTERS
from hetoptd.learning.state import Policy
from hetoptd.server.config.values import Count, FilePath, Seconds


class PrometheusEnergy(Section):
    url: str
    selector: str
    unit: str
    wrap: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    period_s: Seconds | None = None
    token_file: FilePath | None = None
    ca_file: FilePath | None = None

    def meter(self) -> Prometheus:
        return Prometheus(**self.model_dump(exclude={"period_s"}), update_s=self.period_s or 0.0)

    @model_validator(mode="after")
    def _reads_one_node(self) -> Self:
        if self.meter().for_node("a") == self.meter().for_node("b"):
            raise ValueError('the selector must name the node in a label, like power_watts{node="{node}"}')
        return self


class LearningConfig(Section):
    tolerance: Annotated[float, Field(gt=0, le=1), BeforeValidator(lambda v: parse_percentage(str(v)))] = (
        Policy.tolerance
    )
    stale_after_runs: Count = Policy.stale_after_runs
    plausible_factor: Annotated[float, Field(ge=1.5, allow_inf_nan=False)] = Policy.plausible_factor
    confirming_reporters: Annotated[Count, Field(ge=2, le=MAX_REPORTERS)] = Policy.confirming_reporters
    reporter_memory_s: Seconds = Policy.reporter_memory_s
    runs_kept: Annotated[Count, Field(le=100_000)] = 5_000
    ranks_kept: Count = 1_000_000
    prometheus: PrometheusEnergy | None = None
    slurm_accounting: bool = False
    energy_wait_s: Seconds = 600.0
    parts_wait_s: Seconds = 3600.0

    @property
    def policy(self) -> Policy:
        return Policy(
            self.tolerance,
            self.stale_after_runs,
            self.plausible_factor,
            self.confirming_reporters,
            self.reporter_memory_s,
        )

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.prometheus and self.slurm_accounting:
            raise ValueError("energy comes from prometheus or from slurm_accounting; remove one")
        return self
