"""A local network under `proxima up`, for scripts."""

import json
import os
import signal
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
DEADLINE_SECONDS = 180

# Everything here is on loopback, which a proxy could not reach.
_opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(url: str) -> bytes:
    with _opener.open(url, timeout=30) as answer:
        return answer.read()


def get_json(url: str) -> Any:
    return json.loads(get(url))


def wait_until(what: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + DEADLINE_SECONDS
    while True:
        try:
            if holds():
                return
        except OSError:
            pass
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)


@dataclass
class Network:
    binary: Path
    directory: Path
    gateway: str
    nodes: list[dict[str, Any]]

    def run(self, *words: object, check: bool = True) -> Any:
        """Runs a command on this network, and gives its JSON, if it printed any."""
        command = [str(word) for word in (self.binary, *words, "--dir", self.directory, "--json")]
        done = subprocess.run(command, capture_output=True, text=True, cwd=self.directory.parent)
        if check and done.returncode != 0:
            raise RuntimeError(f"{' '.join(command)} failed: {done.stderr}")
        return json.loads(done.stdout or "null")

    def validators(self) -> list[dict[str, Any]]:
        return [node for node in self.nodes if node["role"] == "validator"]

    def kill(self, node: dict[str, Any]) -> None:
        os.kill(node["pid"], signal.SIGKILL)


@contextmanager
def up(binary: Path, directory: Path, flags: Sequence[str] = (), database_url: str = "") -> Iterator[Network]:
    """Creates or resumes a network, and stops it on the way out."""
    command = [str(binary), "up", "--dir", str(directory), *flags]
    environment = os.environ | {"DATABASE_URL": database_url}
    log = directory.with_suffix(".log")
    with log.open("w") as output:
        process = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
    try:
        roster = directory / "cluster.json"
        wait_until("the network", lambda: roster.exists() or process.poll() is not None)
        if process.poll() is not None:
            raise RuntimeError(f"proxima up failed: {log.read_text()}")
        described = json.loads(roster.read_text())
        yield Network(binary, directory, described["gateway"], described["nodes"])
    finally:
        process.terminate()
        process.wait()
