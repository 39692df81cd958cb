"""The one request that meters make of Prometheus's HTTP API."""

import json
import math
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.parse import urlencode, urlsplit
from urllib.request import HTTPSHandler, ProxyHandler, Request, build_opener

from hetopt.errors import BadInput
from hetopt.meters.interface import MeterError, NotYet
from hetopt.meters.samples import Sample

MAX_REPLY_BYTES = 64 << 20


@dataclass(frozen=True)
class TimeSeries:
    labels: Mapping[str, str]
    samples: list[Sample]


def check_url(url: str) -> None:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if "@" in url:
        raise BadInput("the url of Prometheus holds a password, which would reach messages; use token_file")
    if not valid:
        raise BadInput(f"{url!r} is not the url of a Prometheus server; write one like http://localhost:9090")


def raw_samples(
    url: str,
    selector: str,
    start_s: float,
    end_s: float,
    timeout_s: float,
    token_file: Path | None = None,
    ca_file: Path | None = None,
) -> list[TimeSeries]:
    """Every stored sample of `selector` between two Unix times."""
    query = urlencode({"query": f"{selector}[{math.ceil(end_s - start_s)}s]", "time": f"{end_s:.3f}"})
    request = Request(f"{url.rstrip('/')}/api/v1/query?{query}")
    try:
        if token_file is not None:
            request.add_unredirected_header("Authorization", f"Bearer {''.join(token_file.read_text().split())}")
        secure = [HTTPSHandler(context=ssl.create_default_context(cafile=ca_file))] if ca_file else []
    except (OSError, ValueError) as error:
        raise MeterError(f"cannot read the token_file or ca_file for Prometheus: {error}") from None
    try:
        # A site's http_proxy is for the outside world, and would capture requests to the cluster's own server.
        with build_opener(ProxyHandler({}), *secure).open(request, timeout=timeout_s) as reply:
            body = reply.read(MAX_REPLY_BYTES + 1)
    except HTTPError as error:
        with error:
            raise _refusal(url, selector, error) from None
    except (OSError, HTTPException, ValueError) as error:
        cause = error.reason if isinstance(error, URLError) else error
        raise NotYet(f"cannot reach Prometheus at {url}: {cause}; check the url and the server") from None
    if len(body) > MAX_REPLY_BYTES:
        raise MeterError(f"{selector} has more than {MAX_REPLY_BYTES >> 20} MiB of samples; narrow the selector")
    try:
        return [
            TimeSeries(dict(series["metric"]), [(float(time_s), float(value)) for time_s, value in series["values"]])
            for series in json.loads(body)["data"]["result"]
        ]
    except (ValueError, KeyError, TypeError):
        raise MeterError(f"{url} does not answer as Prometheus does; check the url") from None


def _refusal(url: str, selector: str, error: HTTPError) -> MeterError:
    if error.code in (400, 422):
        try:
            cause = str(json.loads(error.read(65536))["error"])[:200]
        except (OSError, ValueError, KeyError, TypeError):
            cause = error.reason
        return MeterError(f'Prometheus refuses {selector} ({cause}); give a plain selector, like name{{label="value"}}')
    kind = NotYet if error.code >= 500 or error.code == 429 else MeterError
    return kind(f"Prometheus at {url} answers {error.code} {error.reason}; check the url and token_file")
