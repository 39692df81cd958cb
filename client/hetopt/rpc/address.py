"""Where a daemon listens, and where it does when nobody says."""

import ipaddress
import os
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from hetopt.errors import BadInput

SYSTEM_SOCKET = Path("/run/hetoptd/hetoptd.sock")
SYSTEM_STATE_DIR = Path("/var/lib/hetoptd")
MAX_SOCKET_PATH_BYTES = 107

_TCP = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9._-]+)):([0-9]{1,5})")


@dataclass(frozen=True)
class UnixAddress:
    path: Path

    def __str__(self) -> str:
        return f"unix:{self.path}"

    @property
    def target(self) -> str:
        """The form that gRPC takes, which is a URI."""
        return f"unix:{quote(os.fsencode(self.path))}"


@dataclass(frozen=True)
class TcpAddress:
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def target(self) -> str:
        return str(self)

    @property
    def loopback(self) -> bool:
        """No name but `localhost` counts, since what a name resolves to can change."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"


Address = UnixAddress | TcpAddress


def parse_address(text: str) -> Address:
    """Accept `unix:PATH`, `unix:///PATH`, `/PATH`, `HOST:PORT` and `[IPV6]:PORT`."""
    if text.startswith(("unix:", "/")):
        path = text.removeprefix("unix://").removeprefix("unix:")
        if not path or "\0" in path:
            raise BadInput(f"{text[:120]!r} names no socket; write unix:PATH")
        if len(os.fsencode(path)) > MAX_SOCKET_PATH_BYTES:
            raise BadInput(f"the socket path {path[:200]!r} is over {MAX_SOCKET_PATH_BYTES} bytes; use a shorter one")
        return UnixAddress(Path(path))
    match = _TCP.fullmatch(text)
    if not match or int(match[3]) > 65535:
        raise BadInput(f"{text[:120]!r} is not an address; write unix:PATH or HOST:PORT")
    return TcpAddress(match[1] or match[2], int(match[3]))


def parse_addresses(text: str) -> tuple[Address, ...]:
    """Replicas, with commas between them. A socket's path may hold a comma too, unless what follows is an address."""
    pieces = [piece.strip() for piece in text.split(",") if piece.strip()]
    if "," not in text or not pieces:
        return (parse_address(text),)
    try:
        addresses = tuple(dict.fromkeys(map(parse_address, pieces)))
    except BadInput:
        if not text.startswith(("unix:", "/")):
            raise
        return (parse_address(text),)
    whole = Path(text.removeprefix("unix://").removeprefix("unix:"))
    is_one_socket = text.startswith(("unix:", "/")) and os.access(whole, os.F_OK)
    return (parse_address(text),) if is_one_socket else addresses


def default_state_dir() -> Path:
    if os.geteuid() == 0:
        return SYSTEM_STATE_DIR
    state_home = Path(os.environ.get("XDG_STATE_HOME", ""))
    home = os.path.expanduser("~")  # noqa: PTH111 (Path.home raises for a user whom the system cannot name)
    return (state_home if state_home.is_absolute() else Path(home, ".local/state")) / "hetoptd"


def _own_sockets() -> list[Path]:
    if os.geteuid() == 0:
        return [SYSTEM_SOCKET]
    # Batch jobs and su inherit an XDG_RUNTIME_DIR that is gone or somebody else's.
    runtime = Path(os.environ.get("XDG_RUNTIME_DIR", ""))
    folders = [runtime / "hetoptd"] if runtime.is_absolute() and os.access(runtime, os.W_OK) else []
    return [folder / SYSTEM_SOCKET.name for folder in (*folders, default_state_dir())]


def default_listener() -> str:
    """Where a daemon that this user starts listens."""
    return f"unix:{_own_sockets()[0]}"


def default_server() -> str:
    """`$HETOPT_SERVER`, or else this user's own daemon if there is one, or else the system's."""
    if server := os.environ.get("HETOPT_SERVER"):
        return server
    found = (f"unix:{path}" for path in (*_own_sockets(), SYSTEM_SOCKET) if os.access(path, os.F_OK))
    return next(found, default_listener())
