"""A rendered release, read the way Kubernetes would read it."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from ..commands import Json, attempt
from ..tools import helm
from .files import documents


def template(directory: Path, *settings: str, name: str = "proxima") -> subprocess.CompletedProcess[str]:
    flags = [f"--set={setting}" for setting in settings]
    return attempt(helm(), "template", name, directory / "chart", "-f", directory / "values.yaml", *flags)


def selects(selector: Json, labels: Json) -> bool:
    assert selector.keys() <= {"matchLabels"}, selector
    wanted: Json = selector.get("matchLabels", {})
    return wanted.items() <= labels.items()


@dataclass
class Pod:
    name: str
    labels: dict[str, str]
    spec: Json
    # The object that makes it, or the pod itself.
    owner: Json

    @property
    def component(self) -> str:
        return self.labels.get("app.kubernetes.io/component", "")

    @property
    def containers(self) -> list[Json]:
        return [*self.spec.get("initContainers", []), *self.spec["containers"]]

    def port(self, name: str) -> int:
        ports = (port for container in self.containers for port in container.get("ports", []))
        [number] = [port["containerPort"] for port in ports if port["name"] == name]
        return int(number)


class Release:
    def __init__(self, directory: Path, *settings: str, name: str = "proxima") -> None:
        done = template(directory, *settings, name=name)
        assert done.returncode == 0, done.stderr
        self.objects = documents(done.stdout) + documents((directory / "secrets.yaml").read_text())
        self.pods = [pod for owner in self.objects for pod in pods_of(owner)]

    def of_kind(self, kind: str) -> list[Json]:
        return [each for each in self.objects if each["kind"] == kind]

    def pods_that_are(self, component: str) -> list[Pod]:
        return [pod for pod in self.pods if pod.component == component]

    def data(self, kind: str, name: str) -> dict[str, str]:
        found = [each for each in self.of_kind(kind) if each["metadata"]["name"] == name]
        assert len(found) == 1, f"there are {len(found)} of {kind} {name}"
        return dict(found[0]["stringData" if kind == "Secret" else "data"])

    def files(self, volume: Json) -> dict[str, str]:
        """A volume's first contents, by path."""
        if "emptyDir" in volume or "persistentVolumeClaim" in volume:
            return {}
        files: dict[str, str] = {}
        for source in volume["projected"]["sources"] if "projected" in volume else [volume]:
            kind, field = ("Secret", "secret") if "secret" in source else ("ConfigMap", "configMap")
            data = self.data(kind, source[field]["name"])
            items = source[field].get("items", [{"key": key, "path": key} for key in data])
            files |= {item["path"]: data[item["key"]] for item in items}
        return files

    def mounted_files(self, pod: Pod) -> dict[str, str]:
        """What a pod's first container finds, by path."""
        volumes = {volume["name"]: self.files(volume) for volume in pod.spec["volumes"]}
        mounts = pod.spec["containers"][0]["volumeMounts"]
        return {f"{it['mountPath']}/{path}": text for it in mounts for path, text in volumes[it["name"]].items()}

    def environment(self, container: Json, pod_ip: str) -> dict[str, str]:
        assert "envFrom" not in container
        variables: dict[str, str] = {}
        for variable in container.get("env", []):
            match variable:
                case {"value": text}:
                    value = re.sub(r"\$\((\w+)\)", lambda name: variables[name[1]], text)
                case {"valueFrom": {"secretKeyRef": {"name": name, "key": key}}}:
                    value = self.data("Secret", name)[key]
                case {"valueFrom": {"configMapKeyRef": {"name": name, "key": key, "optional": True}}}:
                    maps = (each for each in self.of_kind("ConfigMap") if each["metadata"]["name"] == name)
                    value = next(maps, {}).get("data", {}).get(key, "")
                case {"valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}:
                    value = pod_ip
                case _:
                    raise AssertionError(f"cannot resolve {variable}")
            variables[variable["name"]] = value
        return variables

    def host_names(self, pod: Pod) -> list[str]:
        """The names in the namespace that lead to a pod."""
        names = []
        for service in self.of_kind("Service"):
            name, spec = service["metadata"]["name"], service["spec"]
            if selects({"matchLabels": spec["selector"]}, pod.labels):
                names.append(name)
                if spec.get("clusterIP") == "None" and pod.owner["spec"].get("serviceName") == name:
                    names.append(f"{pod.name}.{name}")
        return names

    def allows(self, source: Pod, destination: Pod, port: int) -> bool:
        """Whether the NetworkPolicies let a TCP connection between two pods of the namespace be."""
        return self._passes(source, "egress", destination, port) and self._passes(destination, "ingress", source, port)

    def _passes(self, pod: Pod, direction: str, other: Pod, port: int) -> bool:
        policies = [
            policy["spec"]
            for policy in self.of_kind("NetworkPolicy")
            if direction.title() in policy["spec"]["policyTypes"] and selects(policy["spec"]["podSelector"], pod.labels)
        ]
        for rule in (rule for policy in policies for rule in policy.get(direction, [])):
            peers, ports = rule.get("to" if direction == "egress" else "from"), rule.get("ports")
            has_peer = not peers or any(selects(peer["podSelector"], other.labels) for peer in peers)
            if has_peer and (not ports or any(each["port"] == port for each in ports)):
                return True
        return not policies


def pods_of(owner: Json) -> list[Pod]:
    name, spec = owner["metadata"]["name"], owner.get("spec", {})
    if owner["kind"] == "Pod":
        return [Pod(name, owner["metadata"]["labels"], spec, owner)]
    if "template" not in spec:
        return []
    labels, pod_spec = spec["template"]["metadata"]["labels"], spec["template"]["spec"]
    assert selects(spec.get("selector", {}), labels), f"{name} does not select its own pods"
    return [Pod(f"{name}-{ordinal}", labels, pod_spec, owner) for ordinal in range(spec.get("replicas", 1))]
