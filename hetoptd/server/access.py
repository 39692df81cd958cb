"""Who calls, and with which rights. No message here quotes a credential."""

import functools
import grp
import hashlib
import os
import pwd
import time
from dataclasses import dataclass

from hetopt.errors import BadInput, Denied, HetoptError
from hetopt.rpc import munge
from hetopt.rpc.credentials import Unauthenticated, read_token
from hetoptd.server.config.schema import AccessConfig, Listener, MungeRule, Right
from hetoptd.server.scheduling.threads import end_authentication

# To administer includes the rights to create and to own.
ALL_RIGHTS: frozenset[Right] = frozenset(("plan", "report", "administer"))
_GROUPS_REMEMBERED_S = 60


@dataclass(frozen=True)
class Caller:
    name: str
    """`token:NAME`, `uid:N`, `local` on an owner's socket, or `anonymous` on a shared one."""
    rights: frozenset[Right]
    account: tuple[int, int] | None = None
    """The user and the group that MUNGE vouches for."""

    def groups(self) -> frozenset[int]:
        if self.account is None:
            return frozenset()
        return _groups(*self.account, int(time.monotonic() // _GROUPS_REMEMBERED_S))

    def check_may_create(self, what: str, *, as_owner: bool = False) -> None:
        """`as_owner`: what is made would be the caller's own."""
        if self.rights.isdisjoint(("create", "administer")) and not (as_owner and "own" in self.rights):
            raise Denied(
                f"{what} is new to the daemon, and {self.name} lacks the right to create; check the name, ask the"
                " operator for that right, or learn in a file with --profiles"
            )


@dataclass(frozen=True)
class _Rule:
    everybody: bool
    uids: frozenset[int]
    gids: frozenset[int]
    rights: frozenset[Right]


def anonymous_rights(listener: Listener) -> frozenset[Right]:
    if listener.rights is not None:
        return listener.rights
    return ALL_RIGHTS if listener.address.startswith("unix:") and listener.open_to == "owner" else frozenset()


def anonymous_caller(listener: Listener) -> Caller:
    return Caller("local" if listener.open_to == "owner" else "anonymous", anonymous_rights(listener))


class Access:
    def __init__(self, config: AccessConfig) -> None:
        # Looking a token up by its digest takes a time that says nothing about the tokens.
        self._tokens: dict[bytes, Caller] = {}
        for at, token in enumerate(config.tokens):
            try:
                digest = _digest(read_token(token.file))
            except BadInput as error:
                raise BadInput(f"access.tokens[{at}].file: {error}") from None
            if digest in self._tokens or any(earlier.name == token.name for earlier in config.tokens[:at]):
                raise BadInput(f"access.tokens[{at}]: an earlier entry has the same name or token; make them differ")
            self._tokens[digest] = Caller(f"token:{token.name}", token.rights)
        self._rules: list[_Rule] = []
        self._munge_socket = None
        if config.munge is not None:
            try:
                munge.library()
            except HetoptError as error:
                raise BadInput(f"access.munge: {error}") from None
            self._rules = [_rule(rule, f"access.munge.rules[{at}]") for at, rule in enumerate(config.munge.rules)]
            self._munge_socket = str(config.munge.socket) if config.munge.socket else None

    @property
    def authenticates(self) -> bool:
        return bool(self._tokens or self._rules)

    def identify(self, authorization: str | None, anonymous: Caller) -> Caller:
        """A credential adds to the rights that the listener gives to all. One of a kind not in use is ignored."""
        scheme, _, credential = (authorization or "").partition(" ")
        if scheme.lower() == "bearer" and self._tokens:
            caller = self._tokens.get(_digest(credential.strip()))
            if caller is None:
                raise Unauthenticated("the daemon does not know this token; ask its operator for a current one")
        elif scheme.lower() == "munge" and self._rules:
            caller = self._user(*munge.decode(credential, self._munge_socket))
        elif anonymous.rights:
            return anonymous
        else:
            ways = (("MUNGE (--munge)", self._rules), ("a token (--token-file)", self._tokens))
            accepted = " or ".join(way for way, configured in ways if configured)
            raise Unauthenticated(f"the daemon wants a credential; use {accepted}")
        return Caller(caller.name, caller.rights | anonymous.rights, caller.account)

    def _user(self, uid: int, gid: int) -> Caller:
        rights: frozenset[Right] = frozenset()
        period = int(time.monotonic() // _GROUPS_REMEMBERED_S)
        for rule in self._rules:
            if rule.everybody or uid in rule.uids or (rule.gids and rule.gids & _groups(uid, gid, period)):
                rights |= rule.rights
        return Caller(f"uid:{uid}", rights, (uid, gid))


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


@functools.lru_cache(maxsize=4096)
def _groups(uid: int, gid: int, _period: int) -> frozenset[int]:
    """A credential names one group. The others come from this host's directory, which can be slow."""
    end_authentication()
    try:
        user = pwd.getpwuid(uid)
    except KeyError:
        return frozenset([gid])
    return frozenset([gid, *os.getgrouplist(user.pw_name, user.pw_gid)])


def _rule(rule: MungeRule, key: str) -> _Rule:
    uids = frozenset(user_id(user, f"{key}.users") for user in rule.users if user != "*")
    gids = frozenset(group_id(group, f"{key}.groups") for group in rule.groups)
    return _Rule("*" in rule.users, uids, gids, rule.rights)


def user_id(user: int | str, key: str) -> int:
    try:
        return user if isinstance(user, int) else pwd.getpwnam(user).pw_uid
    except (KeyError, ValueError):
        raise BadInput(f"{key}: this host has no user {user!r}; check the name, or give the number") from None


def group_id(group: int | str, key: str) -> int:
    try:
        return group if isinstance(group, int) else grp.getgrnam(group).gr_gid
    except (KeyError, ValueError):
        raise BadInput(f"{key}: this host has no group {group!r}; check the name, or give the number") from None
