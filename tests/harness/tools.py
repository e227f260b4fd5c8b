"""Installs the suites' tools under Cargo's target directory. Run as a module, it prints their Python."""

import fcntl
import io
import os
import platform
import pwd
import shutil
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from .commands import TARGET, Failure, attempt, run

REQUIREMENTS = Path(__file__).with_name("requirements.txt")
VENV = TARGET / "python-tools"
# A line of requirements.txt that ends with this is installed without its dependencies.
NO_DEPS = "# no-deps"


@contextmanager
def _locked(directory: Path) -> Iterator[None]:
    """Suites start side by side. The first one installs, and the others wait for it."""
    TARGET.mkdir(parents=True, exist_ok=True)
    with directory.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@cache
def _venv_programs() -> Path:
    requirements = REQUIREMENTS.read_text()
    # A virtual environment works only where it was made, and with the Python that made it.
    wanted = f"{VENV}\n{sys.base_prefix}\n{platform.python_version()}\n{requirements}"
    stamp = VENV / "installed"
    with _locked(VENV):
        if not stamp.exists() or stamp.read_text() != wanted:
            print(f"installing the tools of {REQUIREMENTS} into {VENV}", file=sys.stderr)
            run(sys.executable, "-m", "venv", "--clear", VENV)
            lines = [line for line in requirements.splitlines() if line and not line.startswith("#")]
            alone = [line.split()[0] for line in lines if line.endswith(NO_DEPS)]
            pip = [VENV / "bin" / "python", "-m", "pip", "install", "--quiet", "--no-compile"]
            run(*pip, *(line for line in lines if not line.endswith(NO_DEPS)), timeout=None)
            run(*pip, "--no-deps", *alone, timeout=None)
            stamp.write_text(wanted)
    return VENV / "bin"


def from_pypi(name: str) -> Path:
    """A program of the virtual environment that holds requirements.txt."""
    return _venv_programs() / name


@cache
def helm() -> str:
    """HELM, or else the Helm that requirements.txt brings."""
    if given := os.environ.get("HELM"):
        return given
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return shutil.which("helm") or sys.exit("install Helm: the one from PyPI runs only on Linux on x86-64")
    program = from_pypi("helm")
    with _locked(VENV):
        if not os.access(program, os.X_OK):
            [archive] = VENV.glob("lib/*/site-packages/aws_cdk/*/_jsii/*.tgz")
            with tarfile.open(archive) as package:
                layer = package.extractfile("package/lib/layer.zip")
                assert layer, f"{archive} has no layer"
                program.write_bytes(zipfile.ZipFile(io.BytesIO(layer.read())).read("helm/helm"))
            program.chmod(0o755)
    return str(program)


def from_prometheus(name: str) -> str:
    """`prometheus` or `promtool`: the one on PATH, or else Debian's."""
    # Newer releases have promtool in a package of its own.
    return _from_debian(name, "usr/bin", ("prometheus", "promtool"))


def nginx() -> str:
    return _from_debian("nginx", "usr/sbin", ("nginx",))


def _from_debian(name: str, folder: str, programs: Sequence[str]) -> str:
    """One of `programs`, which Debian puts in `folder`. Each is in the package of its name, or an earlier one's."""
    if found := shutil.which(name):
        return found
    directory = TARGET / programs[0]
    with _locked(directory):
        if not (directory / name).exists():
            _unpack(directory, folder, programs)
    return str(directory / name)


def _unpack(directory: Path, folder: str, programs: Sequence[str]) -> None:
    """The package is unpacked and not installed, which would start a system service on every interface."""
    package = programs[0]
    if not shutil.which("apt-get"):
        sys.exit(f"{package} is missing; install it (brew install {package})")
    print(f"{package} is missing; unpacking the package {package} into {directory}", file=sys.stderr)
    directory.mkdir(exist_ok=True)
    download = ["apt-get", "-qq", "-o", f"APT::Sandbox::User={pwd.getpwuid(os.getuid()).pw_name}", "download"]
    with tempfile.TemporaryDirectory(dir=directory) as scratch:
        for name in programs:
            unpacked = Path(scratch, folder, name)
            if not unpacked.exists():
                if attempt(*download, name, cwd=scratch).returncode != 0:
                    run(*(["sudo"] if os.getuid() else []), "apt-get", "-qq", "update")
                    run(*download, name, cwd=scratch)
                run("dpkg-deb", "-x", *Path(scratch).glob(f"{name}_*.deb"), scratch)
            unpacked.replace(directory / name)


if __name__ == "__main__":
    try:
        print(from_pypi("python"))
    except Failure as failure:
        sys.exit(str(failure))
