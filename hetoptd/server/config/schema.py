"""The configuration file's schema. docs/reference/files.md and deploy/hetoptd.yaml describe the keys."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hetopt.rpc.address import UnixAddress, parse_address
from hetopt.rpc.wire.nodes import check_local_meter
from hetoptd.files.fields import Section
from hetoptd.files.yaml_files import load_model
from hetoptd.inventory import NodeGroup
from hetoptd.server.config.database import checked_url
from hetoptd.server.config.learning import LearningConfig
from hetoptd.server.config.values import FOLDER, Count, FilePath, Seconds, Whole, anchored

MIB = 1 << 20


def _address(text: str) -> str:
    address = parse_address(text)
    return str(parse_address(f"unix:{anchored(address.path)}") if isinstance(address, UnixAddress) else address)


def _metrics_address(value: Any) -> Any:
    if value is False or str(value).lower() == "off":  # YAML reads a bare off as false
        return "off"
    if isinstance(value, str) and isinstance(parse_address(value), UnixAddress):
        raise ValueError("Prometheus scrapes over TCP; write HOST:PORT, or off")
    return value


def _with_local_meters(group: NodeGroup) -> NodeGroup:
    check_local_meter([group.meter, *(slot.meter for slot in group.slots)])
    return group


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


Right = Literal["plan", "report", "create", "own", "administer"]
Rights = Annotated[frozenset[Right], BeforeValidator(_listed)]
Accounts = Annotated[tuple[Annotated[int, Field(ge=0, strict=True)] | str, ...], BeforeValidator(_listed)]


class Listener(Section):
    address: Annotated[str, AfterValidator(_address)]
    open_to: Literal["owner", "group", "everyone"] = "owner"
    group: int | str | None = None
    rights: Rights | None = None
    """For callers with no credential. By default all of them on an owner's socket, and otherwise none."""
    tls: bool | None = None
    """By default, every TCP listener uses TLS if there is a certificate."""

    @model_validator(mode="before")
    @classmethod
    def _from_address(cls, value: Any) -> Any:
        return {"address": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        unix = isinstance(parse_address(self.address), UnixAddress)
        if unix and self.tls:
            raise ValueError("tls is for TCP listeners; remove it")
        if not unix and (misplaced := {"open_to", "group", "rights"} & self.model_fields_set):
            raise ValueError(f"{min(misplaced)} is for unix sockets; a TCP caller's rights come from access")
        if self.group is not None and self.open_to != "group":
            raise ValueError("group has no effect without open_to: group")
        return self


class Tls(Section):
    certificate_file: FilePath
    key_file: FilePath


class Token(Section):
    name: Annotated[str, Field(min_length=1, max_length=64)]
    file: FilePath
    rights: Rights


class MungeRule(Section):
    users: Accounts = ()
    groups: Accounts = ()
    rights: Rights

    @model_validator(mode="after")
    def _matches_somebody(self) -> Self:
        if not self.users and not self.groups:
            raise ValueError('give users or groups; users: "*" is everybody')
        return self


class Munge(Section):
    socket: FilePath | None = None
    rules: Annotated[tuple[MungeRule, ...], Field(min_length=1)]


class AccessConfig(Section):
    tokens: tuple[Token, ...] = ()
    munge: Munge | None = None


class Cache(Section):
    tables_mib: Whole = 1024
    answers_mib: Whole = 16
    pins_mib: Whole = 64


class LimitsConfig(Section):
    applications: Count = 1_000
    profiles_mib: Count = 16_384
    applications_per_owner: Count = 20
    profiles_mib_per_owner: Count = 256
    points_per_profile: Count = 1_000_000
    points_per_application: Count = 5_000_000
    profiles_per_application: Count = 20_000
    processors: Count = 1_000_000
    message_mib: Annotated[Count, Field(le=1024)] = 256
    solver_memory_mib: Count = 1024
    solver_time_s: Seconds = 300.0
    solves: Annotated[Count, Field(le=256)] = 8
    spare_solves: Annotated[Whole, Field(le=256)] = 4
    queued_solves: Annotated[Whole, Field(le=1024)] = 96
    queued_builds: Whole = 256
    calls: Annotated[Whole, Field(ge=16, le=16_384)] = 4096


class Retention(Section):
    revisions: Count = 50
    pin_age_s: Seconds = 86400.0
    pins_per_caller: Count = 10_000
    pin_mib_per_caller: Count = 64


class Config(Section):
    state_dir: FilePath | None = None
    database: Annotated[str | None, BeforeValidator(checked_url)] = None
    database_password_file: FilePath | None = None
    listeners: Annotated[tuple[Listener, ...], BeforeValidator(_listed)] = ()
    metrics: Annotated[str | None, BeforeValidator(_metrics_address)] = None
    tls: Tls | None = None
    access: AccessConfig = AccessConfig()
    inventory: tuple[Annotated[NodeGroup, AfterValidator(_with_local_meters)], ...] = ()
    cache: Cache = Cache()
    limits: LimitsConfig = LimitsConfig()
    retention: Retention = Retention()
    learning: LearningConfig = LearningConfig()
    log_level: Literal["debug", "info", "warning", "error"] = "info"


def read_config(path: Path) -> Config:
    anchor = FOLDER.set(path.absolute().parent)
    try:
        return load_model(path, Config)
    finally:
        FOLDER.reset(anchor)
