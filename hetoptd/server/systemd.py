"""Telling systemd how the daemon is doing, as sd_notify(3) describes."""

import os
import socket
from contextlib import suppress


def notify(*assignments: str) -> None:
    """Nothing happens outside a unit of `Type=notify`."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.settimeout(1)
        channel.sendto("\n".join(assignments).encode(), "\0" + address[1:] if address[0] == "@" else address)
