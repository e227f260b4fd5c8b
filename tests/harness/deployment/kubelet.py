"""Runs rendered pods in Docker. As in Kubernetes, an idle container holds each pod's address."""

import ipaddress
import os
import re
from pathlib import Path

from ..commands import Json, attempt, wait_until
from ..web import answers
from .containers import BASE, NO_OUTSIDE_DNS, address, docker, inspect
from .release import Pod, Release

POD_LIFETIME_SECONDS = 1800
TCP_ESTABLISHED, TCP_LISTEN = "01", "0A"


class Kubelet:
    def __init__(self, release: Release, folder: Path) -> None:
        self.release, self.folder = release, folder
        self.network = folder.name
        self.label = f"proxima.test={self.network}"
        self.sandboxes: dict[str, str] = {}
        self.addresses: dict[str, str] = {}
        # The id of each pod's first container, and of all of them by name.
        self.mains: dict[str, str] = {}
        self.started: dict[str, dict[str, str]] = {}
        docker("network", "create", "--internal", self.network)

    def containers(self) -> list[str]:
        return docker("ps", "--all", "--quiet", f"--filter=label={self.label}").split()

    def remove_all(self) -> None:
        if containers := self.containers():
            docker("rm", "--force", "--volumes", *containers)
        docker("network", "rm", self.network)

    def start(self, pod: Pod) -> None:
        """Returns once the init containers have succeeded and the others have started."""
        aliases = [f"--network-alias={name}" for name in self.release.host_names(pod)]
        place = [f"--network={self.network}", f"--dns={NO_OUTSIDE_DNS}", *aliases]
        sandbox = docker("run", "--detach", "--label", self.label, *place, BASE, "sleep", POD_LIFETIME_SECONDS)
        self.sandboxes[pod.name], self.addresses[pod.name] = sandbox, address(sandbox, self.network)
        volumes = {volume["name"]: self.make_volume(pod, volume) for volume in volumes_of(pod)}
        for container in pod.spec.get("initContainers", []):
            status = docker("wait", self.run(pod, container, volumes))
            assert status == "0", f"{pod.name}: {container['name']} ended with {status}"
        self.started[pod.name] = {each["name"]: self.run(pod, each, volumes) for each in pod.spec["containers"]}
        self.mains[pod.name] = next(iter(self.started[pod.name].values()))

    def replace(self, pod: Pod) -> None:
        """Stops a pod, which must end well within its grace period, and starts it at a new address."""
        docker("stop", "--timeout", pod.spec.get("terminationGracePeriodSeconds", 30), self.mains[pod.name])
        assert inspect(self.mains[pod.name])["State"]["ExitCode"] == 0, f"{pod.name} did not stop cleanly"
        old = self.sandboxes[pod.name]
        self.start(pod)
        docker("rm", "--force", old)

    def make_volume(self, pod: Pod, volume: Json) -> Path:
        """Its files belong to root and the pod's fsGroup."""
        folder: Path = self.folder / pod.name / volume["name"]
        folder.mkdir(parents=True, exist_ok=True)
        os.chown(folder, 0, pod.spec["securityContext"]["fsGroup"])
        folder.chmod(0o2775)
        for path, text in self.release.files(volume).items():
            (folder / path).parent.mkdir(exist_ok=True)
            (folder / path).write_text(text)
            (folder / path).chmod(volume.get("projected", {}).get("defaultMode", 0o644))
        return folder

    def run(self, pod: Pod, container: Json, volumes: dict[str, Path]) -> str:
        command = container.get("command", [])
        flags = [
            *(f"--entrypoint={program}" for program in command[:1]),
            "--user={runAsUser}:{runAsGroup}".format(**pod.spec["securityContext"]),
            f"--memory={container['resources']['limits']['memory'].rstrip('i')}",
            f"--network=container:{self.sandboxes[pod.name]}",
            # The chart's own tests hold every container to these three.
            *("--read-only", "--cap-drop=ALL", "--security-opt=no-new-privileges"),
        ]
        variables = self.release.environment(container, self.addresses[pod.name])
        flags += [f"--env={name}={value}" for name, value in variables.items()]
        for mount in container.get("volumeMounts", []):
            flags.append(
                f"--volume={volumes[mount['name']]}:{mount['mountPath']}:{'ro' if mount.get('readOnly') else 'rw'}"
            )
        words = [container["image"], *command[1:], *container.get("args", [])]
        return docker("run", "--detach", "--pull=never", "--label", self.label, *flags, *words)

    def passes(self, pod: Pod, probe_name: str) -> bool:
        probe = pod.containers[-1][probe_name]
        if "exec" in probe:
            return attempt("docker", "exec", self.mains[pod.name], *probe["exec"]["command"]).returncode == 0
        return answers(self.url(pod, probe["httpGet"]["port"]) + probe["httpGet"]["path"], probe["timeoutSeconds"])

    def await_probes(self, pod: Pod) -> None:
        for name in "startupProbe", "livenessProbe", "readinessProbe":
            self.await_probe(pod, name)

    def await_probe(self, pod: Pod, name: str) -> None:
        wait_until(f"{pod.name}'s {name}", lambda: self.passes(pod, name))

    def url(self, pod: Pod, port: str) -> str:
        return f"http://{self.addresses[pod.name]}:{pod.port(port)}"

    def connections(self) -> list[tuple[Pod, Pod, int]]:
        """The open TCP connections between pods: who called whom, on which port."""
        pods = {self.addresses[pod.name]: pod for pod in self.release.pods if pod.name in self.addresses}
        found = []
        for callee in pods.values():
            table = Path(f"/proc/{inspect(self.sandboxes[callee.name])['State']['Pid']}/net/tcp").read_text()
            sockets = re.findall(r": \w{8}:(\w{4}) (\w{8}):\w{4} (\w\w) ", table)
            listening = {port for port, _, state in sockets if state == TCP_LISTEN}
            for port, remote, state in sockets:
                caller = pods.get(str(ipaddress.IPv4Address(bytes.fromhex(remote)[::-1])))
                if caller and state == TCP_ESTABLISHED and port in listening:
                    found.append((caller, callee, int(port, 16)))
        return found


def volumes_of(pod: Pod) -> list[Json]:
    """A claim is a folder that starts empty, and is there again when the pod is replaced."""
    claims = pod.owner["spec"].get("volumeClaimTemplates", [])
    return [*pod.spec["volumes"], *({"name": claim["metadata"]["name"], "emptyDir": {}} for claim in claims)]
