"""What a caller may do with one application, and how much the site and each owner may hold."""

from collections.abc import Iterable

from hetopt.errors import BadInput, Denied, LimitExceeded
from hetopt.sharing import EVERYBODY, Sharing, Use
from hetoptd.server.access import Caller, group_id, user_id
from hetoptd.server.config.schema import MIB, LimitsConfig
from hetoptd.store.applications import ApplicationStore

MAX_LISTED = 1000
_LARGEST_ID = 2**32 - 1
_VERBS: dict[Use, str] = {"plan": "plan with", "report": "report to", "runs": "read the runs of"}


def administers(caller: Caller, sharing: Sharing) -> bool:
    return "administer" in caller.rights or ("own" in caller.rights and caller.name == sharing.owner)


def may_use(caller: Caller, sharing: Sharing, use: Use) -> bool:
    listed: tuple[str, ...] = getattr(sharing, use)
    if EVERYBODY in listed or caller.name in listed or caller.name == sharing.owner or "administer" in caller.rights:
        return True
    return any(entry.startswith("gid:") and int(entry.removeprefix("gid:")) in caller.groups() for entry in listed)


def check_may(caller: Caller, app: str, sharing: Sharing, use: Use | None) -> None:
    """None stands for changing the application."""
    if administers(caller, sharing) if use is None else may_use(caller, sharing, use):
        return
    keeper = f"its owner, {sharing.owner}" if sharing.owner else "the daemon's operator"
    if use is None:
        raise Denied(f"{caller.name} may not change {app!r}; ask {keeper}, or choose another name")
    raise Denied(f"{caller.name} may not {_VERBS[use]} {app!r}; ask {keeper}, who can allow it with hetopt sharing set")


def first_sharing(creator: Caller) -> Sharing:
    """An owner's application starts private. One that an administrator makes is the site's, and open to all."""
    if "own" in creator.rights and "administer" not in creator.rights:
        return Sharing(owner=creator.name, plan=(), report=(), runs=())
    return Sharing()


def callers_named(entries: Iterable[str]) -> tuple[str, ...]:
    """The entries as they are stored. Users and groups become numbers, so that renaming one changes nothing."""
    if len(entries := list(entries)) > MAX_LISTED:
        raise LimitExceeded(f"the list has more than the limit of {MAX_LISTED:,} entries; name a group")
    return tuple(dict.fromkeys(map(_caller_named, entries)))


def owner_named(entry: str) -> str:
    if entry and ((entry := _caller_named(entry)) == EVERYBODY or entry.startswith("gid:")):
        raise BadInput("an owner is one user or token; write user:NAME, uid:N or token:NAME")
    return entry


def _caller_named(entry: str) -> str:
    kind, _, name = entry.strip().partition(":")
    kind = kind.lower()
    if kind in (EVERYBODY, "local", "anonymous") and not name:
        return kind
    if 0 < len(name) <= 64 and name.isprintable():
        is_number = name.isascii() and name.isdigit() and int(name) <= _LARGEST_ID
        if kind == "token":
            return f"token:{name}"
        if kind == "user" or (kind == "uid" and is_number):
            return f"uid:{user_id(int(name) if is_number else name, 'the daemon')}"
        if kind == "group" or (kind == "gid" and is_number):
            return f"gid:{group_id(int(name) if is_number else name, 'the daemon')}"
    raise BadInput(f"{entry[:80]!r} names nobody; write user:NAME, group:NAME, uid:N, gid:N, token:NAME or *")


def check_quotas(applications: ApplicationStore, owner: str, limits: LimitsConfig, *, is_new: bool, grew: bool) -> None:
    """Inside the transaction that has made the change. Who is past a limit that was lowered may still shrink."""
    quotas: list[tuple[str | None, str, str, str]] = [(None, "the daemon", "applications", "profiles_mib")]
    if owner:
        quotas.append((owner, owner, "applications_per_owner", "profiles_mib_per_owner"))
    for whose, holder, count_key, memory_key in quotas:
        totals, most, most_mib = applications.totals(whose), getattr(limits, count_key), getattr(limits, memory_key)
        if is_new and totals.applications > most:
            raise LimitExceeded(
                f"{holder} holds its limit of {most:,} applications; remove one, or raise limits.{count_key}"
            )
        if grew and totals.memory_bytes > most_mib * MIB:
            raise LimitExceeded(
                f"{holder} would hold {totals.memory_bytes / MIB:,.1f} MiB of profiles, over the limit of "
                f"{most_mib:,}; remove an application, send fewer points, or raise limits.{memory_key}"
            )
