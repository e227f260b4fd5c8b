"""Makes new namespaces look like a machine of their own, with no link to any other."""

import socket
from pathlib import Path

from ...commands import run

NAME, BRIDGE = "node", "cni0"
ADDRESS, PODS, SERVICES = "10.244.0.1", "10.244.0.0/24", "10.96.0.0/24"
# The kubelet would write these, which hold for the whole host, unless it reads these values.
KUBELET_SYSCTLS = {
    "vm/overcommit_memory": 1,
    "vm/panic_on_oom": 0,
    "kernel/panic": 10,
    "kernel/panic_on_oops": 1,
    "kernel/keys/root_maxkeys": 1_000_000,
    "kernel/keys/root_maxbytes": 25_000_000,
}


def cgroup_mounts() -> dict[str, Path]:
    """Each hierarchy's folder, by its controllers as /proc/self/cgroup names them."""
    hierarchies = [line.split(":")[1] for line in Path("/proc/self/cgroup").read_text().splitlines()]
    mounts = [line.split()[1:4] for line in Path("/proc/self/mounts").read_text().splitlines()]
    return {
        controllers: Path(folder)
        for controllers in hierarchies
        for folder, kind, options in mounts
        if (kind == "cgroup" and {*controllers.split(",")} <= {*options.split(",")})
        or (kind == "cgroup2" and not controllers)
    }


def set_up(folder: Path) -> None:
    socket.sethostname(NAME)
    mount_own_folders(folder)
    mount_sys()
    for name, value in KUBELET_SYSCTLS.items():
        cover(f"/proc/sys/{name}", f"{value}\n")
    # A link into /run leads nowhere by now.
    if Path("/etc/resolv.conf").exists():
        cover("/etc/resolv.conf", f"nameserver {ADDRESS}\n")
    run("mount", "--make-rshared", "/")
    make_network()


def cover(file: str, text: str) -> None:
    plain = Path("/run", file.replace("/", "-"))
    plain.write_text(text)
    run("mount", "--bind", plain, file)


def mount_own_folders(folder: Path) -> None:
    run("mount", "-t", "tmpfs", "tmpfs", "/run")
    for name in "lib", "log":
        (folder / name).mkdir()
        run("mount", "--bind", folder / name, f"/var/{name}")


def mount_sys() -> None:
    """Mounted afresh, it shows only these namespaces' devices and cgroups."""
    hierarchies = cgroup_mounts()
    run("umount", "--recursive", "/sys")
    run("mount", "-t", "sysfs", "-o", "ro", "sysfs", "/sys")
    run("mount", "-t", "tmpfs", "tmpfs", "/sys/fs/cgroup")
    for controllers, folder in hierarchies.items():
        if controllers:
            folder.mkdir()
            options = f"none,{controllers}" if controllers.startswith("name=") else controllers
            run("mount", "-t", "cgroup", "-o", options, "cgroup", folder)


def make_network() -> None:
    run("ip", "link", "set", "lo", "up")
    # Without an address of its own, a bridge takes that of a pod, which may go.
    run("ip", "link", "add", BRIDGE, "address", "02:00:00:00:00:01", "up", "type", "bridge")
    run("ip", "address", "add", f"{ADDRESS}/24", "dev", BRIDGE)
    run("ip", "route", "add", SERVICES, "dev", BRIDGE)
    for name in "ipv4/ip_forward", "bridge/bridge-nf-call-iptables":
        Path("/proc/sys/net", name).write_text("1\n")
