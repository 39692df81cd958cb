"""The HTTP endpoint that Prometheus scrapes."""

from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, start_http_server

from hetopt.errors import BadInput
from hetopt.rpc.address import TcpAddress, parse_address
from hetoptd.server.logs import log

DEFAULT_ADDRESS = "127.0.0.1:9747"


@contextmanager
def serving_metrics(registry: CollectorRegistry, configured: str | None) -> Iterator[str]:
    """Yield the address, or "" if there is none. Only the default may be taken: each user can run a daemon."""
    address = None if configured == "off" else parse_address(configured or DEFAULT_ADDRESS)
    server = None
    if isinstance(address, TcpAddress):
        try:
            server, _ = start_http_server(address.port, address.host, registry)
        except OSError as error:
            problem = f"cannot serve metrics on {address}: {error.strerror}; choose another with --metrics"
            if configured:
                raise BadInput(problem) from None
            log("warning", "metrics_off", error=problem)
    if server is None or not isinstance(address, TcpAddress):
        yield ""
        return
    try:
        yield str(TcpAddress(address.host, server.server_port))
    finally:
        server.shutdown()
        server.server_close()
