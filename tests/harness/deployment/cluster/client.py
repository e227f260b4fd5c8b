"""A running cluster, as a test uses it."""

import json
import os
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...commands import ENVIRONMENT, Json, attempt, background, run, wait_until
from ..containers import BASE, docker
from .node import CONTAINERD_SOCKET, PAUSE_IMAGE

# A rollout of a whole network takes longer than any other command.
COMMAND_SECONDS = 900
# The default one. Its volumes cannot grow.
STORAGE_CLASS = "plain"


class Cluster:
    def __init__(self, folder: Path, entry: list[str]) -> None:
        self.folder, self._entry = folder, entry
        # Nothing of the user's may lead a client to another cluster.
        self.environment = {"PATH": ENVIRONMENT["PATH"], "HOME": str(folder), "KUBECONFIG": str(folder / "kubeconfig")}

    def attempt(self, *command: object, **options: Any) -> subprocess.CompletedProcess[str]:
        return attempt(*self._entry, *command, env=self.environment, timeout=COMMAND_SECONDS, **options)

    def run(self, *command: object, **options: Any) -> str:
        return run(*self._entry, *command, env=self.environment, timeout=COMMAND_SECONDS, **options)

    def start(self, *command: object) -> subprocess.Popen[bytes]:
        """In a process group of its own, as a shell starts a command."""
        words = [*self._entry, *map(str, command)]
        return subprocess.Popen(words, env=self.environment, stderr=subprocess.DEVNULL, process_group=0)

    def create(self, api_version: str, kind: str, metadata: Json, **rest: object) -> None:
        manifest = {"apiVersion": api_version, "kind": kind, "metadata": metadata, **rest}
        self.run("kubectl", "create", "--filename=-", input=json.dumps(manifest))

    def listed(self, kinds: str, *flags: str) -> list[Json]:
        return list(json.loads(self.run("kubectl", "get", kinds, "--output=json", *flags))["items"])

    def load_images(self, add_cleanup: Callable[..., None], *images: str) -> list[str]:
        """Copies them from Docker, and gives their names here. The kubelet would pull one that is tagged `latest`."""
        names = [f"proxima-cluster/image-{nth}:run-{os.getpid()}" for nth in range(len(images))]
        for image, name in zip(images, names, strict=True):
            docker("tag", image, name)
        run("docker", "build", "--tag", PAUSE_IMAGE, "-", input=f'FROM {BASE}\nENTRYPOINT ["sleep", "infinity"]')
        add_cleanup(docker, "image", "rm", PAUSE_IMAGE, *names)
        archive = self.folder / "images.tar"
        docker("save", "--output", archive, PAUSE_IMAGE, *names)
        self.run(
            "ctr", f"--address={self.folder / CONTAINERD_SOCKET}", "--namespace=k8s.io", "images", "import", archive
        )
        archive.unlink()
        return names

    def add_storage_class(self, name: str, can_grow: bool) -> None:
        is_default = {"storageclass.kubernetes.io/is-default-class": json.dumps(name == STORAGE_CLASS)}
        kind = {"provisioner": "kubernetes.io/no-provisioner", "allowVolumeExpansion": can_grow}
        self.create("storage.k8s.io/v1", "StorageClass", {"name": name, "annotations": is_default}, **kind)

    def enter_namespace(self, name: str) -> None:
        """Makes it, under the restricted profile, and sends later commands there."""
        self.create("v1", "Namespace", {"name": name, "labels": {"pod-security.kubernetes.io/enforce": "restricted"}})
        self.run("kubectl", "config", "set-context", "--current", f"--namespace={name}")
        wait_until("the namespace's service account", lambda: self.listed("serviceaccounts"))

    def add_volume(self, name: str, storage_class: str = STORAGE_CLASS) -> None:
        folder = self.folder / "volumes" / name
        folder.mkdir(parents=True)
        anywhere = {"matchExpressions": [{"key": "kubernetes.io/os", "operator": "Exists"}]}
        spec = {
            "storageClassName": storage_class,
            "accessModes": ["ReadWriteOnce"],
            "capacity": {"storage": "10Gi"},
            "local": {"path": str(folder)},
            "nodeAffinity": {"required": {"nodeSelectorTerms": [anywhere]}},
        }
        self.create("v1", "PersistentVolume", {"name": name}, spec=spec)

    @contextmanager
    def hiding_from_new_pods(self, pod: Json) -> Iterator[None]:
        """Drops what that pod sends to any that does not run yet."""
        known = ",".join(it["status"]["podIP"] for it in self.listed("pods") if "podIP" in it["status"])
        source = ["FORWARD", "--source", pod["status"]["podIP"]]
        accept, drop = [*source, "--destination", known, "--jump", "ACCEPT"], [*source, "--jump", "DROP"]
        # Both go ahead of kube-proxy's rule, which accepts every answer.
        for rule in drop, accept:
            self.run("iptables", "--insert", *rule)
        try:
            yield
        finally:
            for rule in drop, accept:
                self.run("iptables", "--delete", *rule)

    @contextmanager
    def watching_pods(self) -> Iterator[list[Json]]:
        """Once this ends, the list holds every pod as it was at first, and then after each change."""
        states: list[Json] = []
        log, count = self.folder / "pods.json", len(self.listed("pods"))
        watch = ["kubectl", "get", "pods", "--watch", "--output=jsonpath={@}{'\\n'}"]
        with background([*self._entry, *watch], log, self.environment):
            wait_until("the watch", lambda: log.read_text().count("\n") >= count)
            yield states
            lines = log.read_text().split("\n")[:-1]
        log.unlink()
        states += map(json.loads, lines)
