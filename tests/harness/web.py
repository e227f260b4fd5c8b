"""HTTP requests to the servers that a test started."""

import json
import socket
import urllib.request
from typing import Any

TIMEOUT_SECONDS = 30

# These servers are on this machine, where a proxy could not reach them.
_opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port() -> int:
    """A loopback port that was free just now."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def fetch(request: str | urllib.request.Request, seconds: float = TIMEOUT_SECONDS) -> bytes:
    """The body of a successful answer. Any other outcome is an `OSError`."""
    with _opener.open(request, timeout=seconds) as answer:
        body: bytes = answer.read()
    return body


def fetch_json(request: str | urllib.request.Request, seconds: float = TIMEOUT_SECONDS) -> Any:
    return json.loads(fetch(request, seconds))


def answers(url: str, seconds: float = TIMEOUT_SECONDS) -> bool:
    """Whether a GET succeeds in time."""
    try:
        fetch(url, seconds)
    except OSError:
        return False
    return True
