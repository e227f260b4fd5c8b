"""A network that is installed, or about to be, in a namespace of its own."""

import base64
import io
import json
import subprocess
import tarfile
import urllib.parse
from collections import Counter
from pathlib import Path
from typing import Any

from ...commands import Json, expect, wait_until
from ...network import binary_under_test, init
from .client import Cluster

COMPONENT = "app.kubernetes.io/component"
RELEASE = "proxima"
BRIEF = ["load.args={--duration,3s,--rate,40}", "test.args={--transfers,20}", "coordinator.drainSeconds=2"]


class Installation:
    def __init__(self, cluster: Cluster, namespace: str, images: str) -> None:
        self.cluster, self.namespace, self._images = cluster, namespace, images
        self.folder = cluster.folder / namespace
        self.directory = self.folder / "net"
        self.chart = self.directory / "chart"
        cluster.enter_namespace(namespace)

    def prepare(self, shards: int, validators: int, *flags: str, name: str = "net") -> Path:
        """Writes a network, and gives the cluster its Secrets and a volume."""
        directory = self.folder / name
        init(directory, "k8s", "--shards", shards, "--validators", validators, *flags)
        self.cluster.run("kubectl", "apply", "-f", directory / "secrets.yaml")
        self.cluster.add_volume(f"{self.namespace}-{name}")
        return directory

    def words(self, *settings: str, name: str = "net") -> list[object]:
        """Helm's, for an install."""
        directory = self.folder / name
        flags = [f"--set={it}" for it in (*BRIEF, *settings)] + [f"--set-string={self._images}"]
        return [directory / "chart", "-f", directory / "values.yaml", *flags]

    def install(self, shards: int, validators: int, *settings: str) -> None:
        """With no load, unless the settings ask for one."""
        self.prepare(shards, validators)
        self.helm("install", *self.words("load.enabled=false", *settings))
        self.await_nodes(shards * validators + 2)

    def remove(self) -> None:
        self.cluster.run("kubectl", "delete", "statefulsets,deployments,jobs,pods", "--all", "--grace-period=1")

    def helm(self, verb: str, *words: object) -> str:
        return self.cluster.run("helm", verb, RELEASE, *words)

    def rollout_command(self, action: str, *words: object, patience: str = "5m") -> list[object]:
        return [binary_under_test(), "--json", "rollout", f"--patience={patience}", action, RELEASE, *words]

    def rollout(self, action: str, *words: object, **options: Any) -> Json:
        return dict(json.loads(self.cluster.run(*self.rollout_command(action, *words), **options)))

    def failed_rollout(self, action: str, *words: object, patience: str = "5m") -> str:
        return self.refusal(*self.rollout_command(action, *words, patience=patience))

    def refusal(self, *command: object) -> str:
        done = self.cluster.attempt(*command)
        expect(done.returncode != 0, f"{command} succeeded: {done.stdout}")
        return done.stderr

    def statuses(self) -> list[str]:
        """Of Helm's revisions."""
        return [it["status"] for it in json.loads(self.helm("history", "--output=json"))]

    def pods(self, *components: str) -> list[Json]:
        return self.cluster.listed("pods", f"--selector={COMPONENT} in ({','.join(components)})")

    def await_nodes(self, count: int) -> None:
        def are_ready() -> bool:
            return [is_ready(it) for it in self.pods("validator", "coordinator")] == [True] * count

        wait_until(f"{count} ready nodes", are_ready, pause=2)

    def state(self) -> Json:
        """What any change would alter."""
        workloads = self.cluster.listed("statefulsets,deployments,persistentvolumeclaims")
        pods = [it["metadata"]["uid"] for it in self.pods("validator", "coordinator", "postgres")]
        specs = {name_of(it): it["spec"] for it in workloads}
        return {"specs": specs, "pods": pods, "revisions": self.statuses()}

    def job_log(self, revision: int, container: str = "load") -> str:
        """Waits for that Job's end."""
        job = f"job/proxima-load-{revision}"
        self.cluster.run("kubectl", "wait", job, "--for=jsonpath={.status.conditions[0].status}=True", "--timeout=10m")
        return self.cluster.run("kubectl", "logs", job, "-c", container)

    def report(self, revision: int) -> Json:
        with tarfile.open(fileobj=io.BytesIO(base64.b64decode(self.job_log(revision, "report")))) as files:
            report = files.extractfile("report/report.json")
            assert report
            return dict(json.load(report))

    def gateway(self) -> str:
        address = self.cluster.run("kubectl", "get", "service/proxima-gateway", "--output=jsonpath={.spec.clusterIP}")
        return f"http://{address}:8080"

    def _ask(self, service: str, path: str) -> subprocess.CompletedProcess[str]:
        """`service` is a name and a port."""
        proxy = f"/api/v1/namespaces/{self.namespace}/services/proxima-{service}/proxy"
        return self.cluster.attempt("kubectl", "get", f"--raw={proxy}{path}")

    def answers(self, service: str, path: str) -> bool:
        return self._ask(service, path).returncode == 0

    def get(self, service: str, path: str) -> Any:
        """The JSON that a Service answers with, or None."""
        return json.loads(self._ask(service, path).stdout or "null")

    def await_value(self, query: str, value: int) -> None:
        def holds() -> bool:
            answer = self.get("prometheus:9090", f"/api/v1/query?query={urllib.parse.quote(query)}")
            return bool(answer) and [it["value"][1] for it in answer["data"]["result"]] == [str(value)]

        wait_until(f"{query} to be {value}", holds, pause=3)


def name_of(manifest: Json) -> str:
    return str(manifest["metadata"]["name"])


def is_a(pod: Json, *components: str) -> bool:
    return pod["metadata"]["labels"][COMPONENT] in components


def is_ready(pod: Json) -> bool:
    conditions = {it["type"]: it["status"] for it in pod["status"].get("conditions", [])}
    return conditions.get("Ready") == "True" and "deletionTimestamp" not in pod["metadata"]


def most_away(states: list[Json]) -> int:
    """The most validators of one shard that were missing or unready together, in a watch of the pods."""
    away: dict[str, str] = {}
    most = 0
    for pod in (it for it in states if is_a(it, "validator")):
        away.pop(name_of(pod), None)
        if not is_ready(pod):
            away[name_of(pod)] = pod["metadata"]["labels"]["proxima/shard"]
        most = max([most, *Counter(away.values()).values()])
    return most
