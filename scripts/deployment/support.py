"""What all deployment tests share: running programs, and making networks."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

Json = dict[str, Any]

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ["PROXIMA_BIN"]).resolve()
DEADLINE_SECONDS = 300
# A developer's own settings must not steer a test, nor our packages a Compose written in Python.
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if name not in ("DATABASE_URL", "PYTHONPATH") and not name.startswith(("PROXIMA_", "COMPOSE_"))
}


def attempt(*command: object, **options: Any) -> subprocess.CompletedProcess[str]:
    options = {"env": ENVIRONMENT, "timeout": DEADLINE_SECONDS, **options}
    return subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)


def run(*command: object, **options: Any) -> str:
    """The output of a command that must succeed."""
    done = attempt(*command, **options)
    assert done.returncode == 0, f"{done.args} ended with {done.returncode}:\n{done.stdout}{done.stderr}"
    return done.stdout.strip()


def wait_for(what: str, condition: Callable[[], object], seconds: float = DEADLINE_SECONDS) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.5)


def scratch(add_cleanup: Callable[..., None]) -> Path:
    folder = tempfile.TemporaryDirectory(prefix="proxima-test-")
    add_cleanup(folder.cleanup)
    return Path(folder.name)


def init(directory: Path, target: str, *flags: object) -> str:
    """Makes a network under a umask that hides from containers whatever is not shared on purpose."""
    return run(BINARY, "init", "--dir", directory, "--target", target, *flags, umask=0o077)


def documents(text: str) -> list[Json]:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return [document for document in yaml.load_all(text, loader) if document]


def keys_in(directory: Path) -> dict[str, str]:
    """Every key of a network, by the name of its node or file."""
    return {
        file.parent.name if file.name == "node.key" else file.stem: file.read_text().strip()
        for file in directory.rglob("*.key")
    }


def variables_in(directory: Path) -> dict[str, str]:
    lines = (directory / ".env").read_text().splitlines()
    return dict(line.split("=", 1) for line in lines if not line.startswith("#"))
