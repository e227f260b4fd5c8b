"""The node's namespaces and cgroups, from outside."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from ...commands import ENVIRONMENT, ROOT, Background, expect, wait_until
from .machine import cgroup_mounts

NAMESPACES = ["--net", "--mount", "--pid", "--uts", "--ipc", "--cgroup"]
LIFETIME_SECONDS = 3600
STOP_SECONDS = 60
# Takes the cgroups as far as `--`, and then a command to run in them.
JOIN_CGROUPS = 'until [ "$1" = -- ]; do echo $$ >"$1/cgroup.procs"; shift; done; shift; exec "$@"'


@contextlib.contextmanager
def sandbox(folder: Path) -> Iterator[list[str]]:
    """Runs the node, and gives the words that run a client on its network.

    Every process in there ends with the first, and that one ends with its input or its time.
    """
    with child_cgroups(folder.name) as cgroups, (folder / "node.log").open("wb") as log:
        command = [
            *("sh", "-ec", JOIN_CGROUPS, "sh", *map(str, cgroups), "--"),
            *("timeout", "--signal=KILL", str(LIFETIME_SECONDS)),
            *("unshare", *NAMESPACES, "--kill-child", "--mount-proc"),
            *(sys.executable, "-B", "-m", f"{__package__}.node", str(folder)),
        ]
        environment = {"PATH": ENVIRONMENT["PATH"], "PYTHONPATH": str(ROOT / "tests")}
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment) as process:
            node = Background(process, Path(log.name))

            def has_started() -> bool:
                node.expect_running()
                return (folder / "started").exists()

            wait_until("Kubernetes", has_started)
            yield ["nsenter", f"--target={child_of(child_of(process.pid))}", "--net", "--"]


def child_of(process_id: int) -> int:
    [child] = [it.parent.name for it in Path("/proc").glob("[0-9]*/status") if has_parent(it, process_id)]
    return int(child)


def has_parent(status: Path, process_id: int) -> bool:
    with contextlib.suppress(OSError):
        return f"\nPPid:\t{process_id}\n" in status.read_text(errors="replace")
    return False


@contextlib.contextmanager
def child_cgroups(name: str) -> Iterator[list[Path]]:
    """One below this process's own in each hierarchy, so that the node stays within its limits."""
    mounts = cgroup_mounts()
    expect("memory" in mounts, "the node needs cgroup v1, and this machine has only v2")
    memberships = (line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines())
    cgroups = [mounts[controllers] / own.lstrip("/") / name for _, controllers, own in memberships]
    with contextlib.ExitStack() as cleanup:
        for cgroup in cgroups:
            cgroup.mkdir()
            cleanup.callback(remove_cgroup, cgroup)
            # A new cpuset has no processor and no memory.
            for file in "cpuset.cpus", "cpuset.mems":
                if (cgroup / file).exists():
                    (cgroup / file).write_text((cgroup.parent / file).read_text())
        yield cgroups


def remove_cgroup(cgroup: Path) -> None:
    def is_removed() -> bool:
        for folder in sorted(cgroup.glob("**/"), reverse=True):
            folder.rmdir()
        return True

    wait_until(f"the processes of {cgroup} to end", is_removed, STOP_SECONDS)
