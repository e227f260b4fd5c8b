"""Running programs, and waiting for what they do."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

Json = dict[str, Any]

ROOT = Path(__file__).resolve().parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR") or ROOT / "target").resolve()
DEADLINE_SECONDS = 300
STOP_SECONDS = 30
# A developer's own settings must not steer a test, nor our modules a tool that is written in Python.
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if name not in ("DATABASE_URL", "PYTHONPATH") and not name.startswith(("PROXIMA_", "COMPOSE_"))
}


class Failure(AssertionError):
    """An expectation did not hold. The message says enough without a traceback."""


def expect(holds: object, complaint: str) -> None:
    if not holds:
        raise Failure(complaint)


def expect_equal(what: str, found: object, wanted: object) -> None:
    expect(found == wanted, f"{what}: found {found}, wanted {wanted}")


def exit_on_signals() -> None:
    """Turns signals into exceptions, so that the programs which this one started are stopped on the way out."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))


def attempt(*command: object, **options: Any) -> subprocess.CompletedProcess[str]:
    """Runs a command that may fail. The options are those of `subprocess.run`."""
    options = {"env": ENVIRONMENT, "timeout": DEADLINE_SECONDS, **options}
    return subprocess.run([str(word) for word in command], capture_output=True, text=True, check=False, **options)


def run(*command: object, **options: Any) -> str:
    """The output of a command that must succeed."""
    done = attempt(*command, **options)
    expect(done.returncode == 0, f"{done.args} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout.strip()


def wait_until(what: str, holds: Callable[[], object], seconds: float = DEADLINE_SECONDS, pause: float = 0.25) -> None:
    """Polls a condition. An I/O error counts as "not yet", since a server may still be starting."""
    deadline = time.monotonic() + seconds
    while True:
        last_error = ""
        try:
            if holds():
                return
        except OSError as error:
            last_error = f": {error}"
        expect(time.monotonic() < deadline, f"waited {seconds} s for {what}{last_error}")
        time.sleep(pause)


class Background:
    """A running program whose output goes to a file."""

    def __init__(self, process: subprocess.Popen[bytes], log: Path) -> None:
        self.process, self.log = process, log

    def log_tail(self) -> str:
        return f"{self.log.name}:\n{self.log.read_text(errors='replace')[-2000:]}"

    def expect_running(self) -> None:
        if self.process.poll() is not None:
            raise Failure(f"{self.process.args!r} ended with {self.process.returncode}. {self.log_tail()}")


@contextmanager
def background(
    command: Sequence[object], log: Path, environment: Mapping[str, str] = ENVIRONMENT
) -> Iterator[Background]:
    """Starts a program, and stops it on the way out."""
    with log.open("wb") as output:
        process = subprocess.Popen([str(word) for word in command], stdout=output, stderr=output, env=environment)
    try:
        yield Background(process, log)
    finally:
        process.terminate()
        try:
            process.wait(STOP_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
