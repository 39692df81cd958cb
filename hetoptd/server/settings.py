"""The configuration with all that it refers to, read and checked. A reload swaps one `DaemonSettings` for the next."""

import ssl
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hetopt.errors import BadInput
from hetopt.rpc.address import TcpAddress, default_listener, default_state_dir, parse_address
from hetoptd.inventory import Inventory
from hetoptd.server.access import Access, anonymous_rights, group_id
from hetoptd.server.config.database import read_password
from hetoptd.server.config.schema import Config, Listener, Tls, read_config
from hetoptd.store import postgresql_driver


@dataclass(frozen=True)
class DaemonArguments:
    """What the command line says. It wins over the file."""

    config: Path | None = None
    listen: Sequence[str] = ()
    state_dir: Path | None = None
    metrics: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class DaemonSettings:
    config: Config
    """With the arguments and the defaults filled in."""
    state_dir: Path
    inventory: Inventory
    access: Access
    key_pair: tuple[bytes, bytes] | None
    """The TLS key and certificate chain, in PEM."""

    def warnings(self) -> list[str]:
        secrets = [token.file for token in self.config.access.tokens]
        secrets += [self.config.tls.key_file] if self.config.tls else []
        secrets += filter(None, [self.config.database_password_file])
        return [f"every user can read {path}; chmod o-r it" for path in secrets if path.stat().st_mode & 0o004]


def load_settings(arguments: DaemonArguments) -> DaemonSettings:
    config = Config() if arguments.config is None else read_config(arguments.config)
    try:
        config = _completed(config, arguments)
        _check_database(config)
        access = Access(config.access)
        for listener in config.listeners:
            _check_listener(listener, config, access)
        state_dir = (arguments.state_dir or config.state_dir or default_state_dir()).absolute()
        key_pair = None if config.tls is None else _key_pair(config.tls)
        return DaemonSettings(config, state_dir, Inventory(config.inventory), access, key_pair)
    except BadInput as error:
        raise BadInput(f"{arguments.config}: {error}" if arguments.config else str(error)) from None


def _completed(config: Config, arguments: DaemonArguments) -> Config:
    listeners = list(config.listeners)
    if arguments.listen or not listeners:
        configured = {listener.address: listener for listener in listeners}
        given = (Listener(address=_absolute(text)) for text in arguments.listen or [default_listener()])
        listeners = [configured.get(listener.address, listener) for listener in given]
    for at, listener in enumerate(listeners):
        address = parse_address(listener.address)
        tcp = isinstance(address, TcpAddress)
        any_port = isinstance(address, TcpAddress) and address.port == 0
        if not any_port and any(earlier.address == listener.address for earlier in listeners[:at]):
            raise BadInput(f"listeners: {address} is there twice; remove one")
        if listener.tls is None:
            listeners[at] = listener.model_copy(update={"tls": tcp and config.tls is not None})
    return config.model_copy(update={"listeners": tuple(listeners), "metrics": arguments.metrics or config.metrics})


def _absolute(text: str) -> str:
    address = parse_address(text)
    return str(address if isinstance(address, TcpAddress) else parse_address(f"unix:{address.path.absolute()}"))


def _check_database(config: Config) -> None:
    if config.database is not None:
        postgresql_driver().check_url(config.database)
        read_password(config.database_password_file)
    elif config.database_password_file is not None:
        raise BadInput("database_password_file has no effect without database; add that, or remove this")


def _check_listener(listener: Listener, config: Config, access: Access) -> None:
    address = parse_address(listener.address)
    authenticate = "configure access.tokens or access.munge"
    if not isinstance(address, TcpAddress):
        if not anonymous_rights(listener) and not access.authenticates:
            raise BadInput(f"listeners: nobody has a right on {address}; give it rights, or {authenticate}")
        if listener.group is not None:
            group_id(listener.group, "listeners")
    elif not access.authenticates:
        raise BadInput(f"listeners: {address} is TCP, so it needs authentication; {authenticate}, or use unix:PATH")
    elif (listener.tls or not address.loopback) and not (listener.tls and config.tls):
        why = "has tls: true" if listener.tls else "is not loopback"
        raise BadInput(f"listeners: {address} {why}, so it needs TLS; configure tls.certificate_file and tls.key_file")


def _key_pair(tls: Tls) -> tuple[bytes, bytes]:
    def content(key: str, path: Path) -> bytes:
        try:
            return path.read_bytes()
        except OSError as error:
            raise BadInput(f"tls.{key}: cannot read {path}: {error.strerror}") from None

    pair = content("key_file", tls.key_file), content("certificate_file", tls.certificate_file)
    try:
        # gRPC would only say that it cannot bind. The empty password keeps OpenSSL from prompting for one.
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(tls.certificate_file, tls.key_file, lambda: "")
    except OSError:
        raise BadInput("tls: key_file must hold the unencrypted key of certificate_file, both in PEM form") from None
    return pair
