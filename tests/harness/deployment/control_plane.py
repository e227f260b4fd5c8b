"""Kubernetes's own API server, controllers and scheduler on loopback, with one node and no kubelet."""

import json
import secrets
import ssl
import urllib.request
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..certificates import Authority
from ..commands import ENVIRONMENT, Background, Json, background, run, wait_until
from ..web import TIMEOUT_SECONDS, free_port

NAMESPACE, NODE = "ledger", "stand-in"
ROOM = {"cpu": "64", "memory": "64Gi", "pods": "100"}


class ControlPlane:
    def __init__(self, folder: Path, cleanup: ExitStack) -> None:
        self.url, self._token = f"https://127.0.0.1:{free_port()}", secrets.token_hex()
        authority = Authority(folder, "cluster")
        certificate, key = authority.issue("127.0.0.1")
        context = ssl.create_default_context(cafile=authority.file)
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
        )
        kubeconfig, tokens = folder / "kubeconfig", folder / "tokens.csv"
        tokens.write_text(f"{self._token},admin,1,system:masters\n")
        kubeconfig.write_text(json.dumps(self._kubeconfig(authority.file)))
        self.environment = ENVIRONMENT | {"KUBECONFIG": str(kubeconfig), "KUBECACHEDIR": str(folder / "cache")}

        self._programs: list[Background] = []

        def start(program: str, **flags: object) -> None:
            words = (f"--{name.replace('_', '-')}={value}" for name, value in flags.items())
            starting = background([program, *words], folder / f"{program}.log", self.environment)
            self._programs.append(cleanup.enter_context(starting))

        etcd, peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        start(
            "etcd",
            data_dir=folder / "etcd",
            listen_client_urls=etcd,
            advertise_client_urls=etcd,
            listen_peer_urls=peers,
        )
        start(
            "kube-apiserver",
            etcd_servers=etcd,
            bind_address="127.0.0.1",
            advertise_address="127.0.0.1",
            endpoint_reconciler_type="none",
            secure_port=self.url.rpartition(":")[2],
            tls_cert_file=certificate,
            tls_private_key_file=key,
            token_auth_file=tokens,
            authorization_mode="RBAC",
            service_account_issuer=self.url,
            service_account_key_file=certificate,
            service_account_signing_key_file=key,
            service_cluster_ip_range="10.0.0.0/24",
            disable_admission_plugins="TaintNodesByCondition",
            shutdown_watch_termination_grace_period="1s",
        )
        wait_until("the API server", lambda: self.call("GET", "/api/v1/namespaces/default"))
        shared = {"kubeconfig": kubeconfig, "leader_elect": "false", "secure_port": 0}
        start("kube-controller-manager", controllers="*,-nodelifecycle", **shared)
        start("kube-scheduler", **shared)
        self._furnish()

    def call(self, method: str, path: str, body: Json | None = None) -> Any:
        for program in self._programs:
            program.expect_running()
        kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": kind}
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(self.url + path, data, headers, method=method)
        with self._opener.open(request, timeout=TIMEOUT_SECONDS) as answer:
            return json.load(answer)

    def listed(self, plural: str, group: str = "api/v1") -> list[Json]:
        found = self.call("GET", f"/{group}/namespaces/{NAMESPACE}/{plural}")
        return [each | {"kind": found["kind"].removesuffix("List")} for each in found["items"]]

    def run(self, *command: object) -> str:
        return run(*command, env=self.environment)

    def _kubeconfig(self, authority: Path) -> Json:
        return {
            "clusters": [{"name": "it", "cluster": {"server": self.url, "certificate-authority": str(authority)}}],
            "users": [{"name": "it", "user": {"token": self._token}}],
            "contexts": [{"name": "it", "context": {"cluster": "it", "user": "it"}}],
            "current-context": "it",
        }

    def _furnish(self) -> None:
        """A restricted namespace, a node, and a volume of a class that can grow."""
        restricted = {"pod-security.kubernetes.io/enforce": "restricted"}
        self.call("POST", "/api/v1/namespaces", {"metadata": {"name": NAMESPACE, "labels": restricted}})
        labels = {"kubernetes.io/os": "linux", "kubernetes.io/hostname": NODE}
        node = {"metadata": {"name": NODE, "labels": labels}, "status": {"capacity": ROOM, "allocatable": ROOM}}
        self.call("POST", "/api/v1/nodes", node)
        default = {"name": "plain", "annotations": {"storageclass.kubernetes.io/is-default-class": "true"}}
        kind = {"metadata": default, "provisioner": "kubernetes.io/no-provisioner", "allowVolumeExpansion": True}
        self.call("POST", "/apis/storage.k8s.io/v1/storageclasses", kind)
        volume = {
            "storageClassName": "plain",
            "accessModes": ["ReadWriteOnce"],
            "capacity": {"storage": "10Gi"},
            "hostPath": {"path": "/never-mounted"},
        }
        self.call("POST", "/api/v1/persistentvolumes", {"metadata": {"name": "data"}, "spec": volume})
        wait_until("the namespace's service account", lambda: self.listed("serviceaccounts"))
