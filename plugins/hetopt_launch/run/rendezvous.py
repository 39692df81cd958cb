"""`hetopt run --torch`: the variables by which PyTorch's `init_process_group` finds the other ranks."""

import os
from dataclasses import dataclass

from hetopt.errors import BadInput

LOOPBACK = "127.0.0.1"
# Below the ports that Linux gives to outgoing connections, and below torchrun's own 29400 and 29500.
_PORTS = range(20_000, 29_000)
_PORT_ATTEMPTS = 20


@dataclass(frozen=True)
class Rendezvous:
    """Where rank 0 listens."""

    port: int
    address: str | None = None
    """None: it depends on where the launcher puts rank 0."""

    @classmethod
    def choose(cls) -> "Rendezvous":
        """The user's MASTER_ADDR and MASTER_PORT hold. They travel with the plan, since Open MPI would drop them."""
        port = os.environ.get("MASTER_PORT") or str(_unused_port())
        if not (port.isdecimal() and len(port) <= 5 and 0 < int(port) < 65_536):
            raise BadInput(f"MASTER_PORT is {port[:64]!r}; set it to a number from 1 to 65535, or unset it")
        return cls(int(port), os.environ.get("MASTER_ADDR") or None)

    def variables(self, rank: int, rank_count: int) -> dict[str, str]:
        """Those that are known before a launcher has placed the ranks."""
        address = {"MASTER_ADDR": self.address} if self.address else {}
        return {"RANK": str(rank), "WORLD_SIZE": str(rank_count), **address, "MASTER_PORT": str(self.port)}

    def variables_on_one_host(self, rank: int, rank_count: int) -> dict[str, str]:
        local = {"LOCAL_RANK": str(rank), "LOCAL_WORLD_SIZE": str(rank_count), "MASTER_ADDR": self.address or LOOPBACK}
        return self.variables(rank, rank_count) | local


def _unused_port() -> int:
    """Only this host can be asked. On another, the choice at random makes a clash unlikely."""
    import random
    import socket

    for port in random.sample(_PORTS, _PORT_ATTEMPTS):
        with socket.socket() as probe:
            try:
                probe.bind((LOOPBACK, port))
            except OSError:
                continue
        break
    return port
