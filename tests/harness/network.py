"""Proxima's networks: a local one under `proxima up`, or the files of one for containers."""

import json
import os
import signal
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from .commands import DEADLINE_SECONDS, ENVIRONMENT, TARGET, Background, Json, attempt, background, run, wait_until


def binary_under_test() -> Path:
    """PROXIMA_BIN, or else the binary that `cargo test` builds."""
    binary = Path(os.environ.get("PROXIMA_BIN") or TARGET / "debug" / "proxima").resolve()
    if not (binary.is_file() and os.access(binary, os.X_OK)):
        print(f"{binary} is not a program; run cargo build, or set PROXIMA_BIN", file=sys.stderr)
        sys.exit(2)
    return binary


class Network:
    """A running local network. `up` makes one."""

    def __init__(self, binary: Path, directory: Path, environment: Mapping[str, str], cleanup: ExitStack) -> None:
        self.binary, self.directory = binary, directory
        self.gateway = ""
        # The nodes as cluster.json describes them. A restarted node has its new process id here.
        self.nodes: list[Json] = []
        self._environment, self._cleanup = environment, cleanup
        self._programs: list[Background] = []

    def run(self, *words: object, check: bool = True, timeout: float | None = 2 * DEADLINE_SECONDS) -> Any:
        """Runs a `proxima` command on this network, and gives its JSON, if it printed any."""
        command = (self.binary, *words, "--dir", self.directory, "--json")
        options = {"cwd": self.directory.parent, "env": self._environment, "timeout": timeout}
        output = run(*command, **options) if check else attempt(*command, **options).stdout
        return json.loads(output or "null")

    def with_role(self, role: str) -> list[Json]:
        return [node for node in self.nodes if node["role"] == role]

    def validators(self) -> list[Json]:
        return self.with_role("validator")

    def kill(self, node: Json) -> None:
        self._programs = [program for program in self._programs if program.process.pid != node["pid"]]
        os.kill(node["pid"], signal.SIGKILL)

    def restart(self, node: Json) -> None:
        """Starts a killed node again, without waiting for it to be ready."""
        node["pid"] = self.start(f"node-{self.nodes.index(node)}", node["command"]).process.pid

    def start(self, name: str, command: Sequence[object]) -> Background:
        """Starts a program that must keep running until the network is stopped."""
        log = self.directory.with_name(f"{self.directory.name}-{name}.log")
        self._programs.append(self._cleanup.enter_context(background(command, log, self._environment)))
        return self._programs[-1]

    def wait_until(self, what: str, holds: Callable[[], object], **pace: float) -> None:
        """As `commands.wait_until`, but fails at once if a program from `start` has ended."""

        def holds_while_running() -> object:
            for program in self._programs:
                program.expect_running()
            return holds()

        wait_until(what, holds_while_running, **pace)

    def log_tails(self) -> str:
        return "\n".join(program.log_tail() for program in self._programs)


@contextmanager
def up(
    binary: Path,
    directory: Path,
    flags: Sequence[object] = (),
    database_url: str = "",
    environment: Mapping[str, str] = ENVIRONMENT,
) -> Iterator[Network]:
    """Creates or resumes a network, and stops it on the way out. Without a URL, its stores are embedded."""
    with ExitStack() as cleanup:
        network = Network(binary, directory, {**environment, "DATABASE_URL": database_url}, cleanup)
        network.start("up", [binary, "up", "--dir", directory, *flags])
        description = directory / "cluster.json"
        network.wait_until("the network", description.exists)
        described = json.loads(description.read_text())
        network.gateway, network.nodes = described["gateway"], described["nodes"]
        yield network


def init(directory: Path, target: str, *flags: object) -> str:
    """Writes a network under a umask that hides from containers whatever is not shared on purpose."""
    return run(binary_under_test(), "init", "--dir", directory, "--target", target, *flags, umask=0o077)
