"""The first process of the node's namespaces: starts Kubernetes, and lasts until its input ends."""

import json
import os
import secrets
import signal
import subprocess
import sys
from pathlib import Path

from ...certificates import Authority
from ...commands import Json, attempt, expect, wait_until
from . import machine

PAUSE_IMAGE = "docker.io/proxima-cluster/pause:latest"
CNI_PLUGINS = "/usr/lib/cni"
# In the node's folder.
CONTAINERD_SOCKET = "containerd.sock"
API_SERVER = f"https://{machine.ADDRESS}:6443"


class Node:
    def __init__(self, folder: Path) -> None:
        self.folder, self.kubeconfig = folder, folder / "kubeconfig"
        self.programs: dict[str, subprocess.Popen[bytes]] = {}

    def write(self, name: str, content: str | Json) -> Path:
        file = self.folder / name
        file.parent.mkdir(exist_ok=True)
        file.write_text(content if isinstance(content, str) else json.dumps(content))
        return file

    def start(self, program: str, **flags: object) -> None:
        words = [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]
        with (self.folder / f"{program}.log").open("wb") as log:
            self.programs[program] = subprocess.Popen([program, *words], stdout=log, stderr=log)

    def await_success(self, *words: object) -> None:
        """Of kubectl."""

        def succeeds() -> bool:
            for name, program in self.programs.items():
                if program.poll() is not None:
                    expect(False, f"{name} ended:\n{(self.folder / f'{name}.log').read_text()[-1500:]}")
            place = [f"--kubeconfig={self.kubeconfig}", f"--cache-dir={self.folder / 'cache'}"]
            return attempt("kubectl", *place, *words).returncode == 0

        wait_until(f"kubectl {words}", succeeds, pause=1)

    def start_control_plane(self) -> None:
        authority, token = Authority(self.folder, "cluster"), secrets.token_hex()
        certificate, key = authority.issue(machine.ADDRESS)
        cluster = {"server": API_SERVER, "certificate-authority": str(authority.file)}
        access = {
            "clusters": [{"name": "it", "cluster": cluster}],
            "users": [{"name": "it", "user": {"token": token}}],
            "contexts": [{"name": "it", "context": {"cluster": "it", "user": "it"}}],
            "current-context": "it",
        }
        self.write(self.kubeconfig.name, access).chmod(0o600)
        self.start("etcd", data_dir="/run/etcd")
        self.start(
            "kube-apiserver",
            etcd_servers="http://127.0.0.1:2379",
            advertise_address=machine.ADDRESS,
            kubelet_preferred_address_types="InternalIP",
            tls_cert_file=certificate,
            tls_private_key_file=key,
            token_auth_file=self.write("tokens.csv", f"{token},admin,1,system:masters\n"),
            authorization_mode="RBAC",
            service_account_issuer=API_SERVER,
            service_account_key_file=certificate,
            service_account_signing_key_file=key,
            service_cluster_ip_range=machine.SERVICES,
        )
        self.await_success("get", "--raw=/readyz")
        shared = {"kubeconfig": self.kubeconfig, "leader_elect": "false", "secure_port": 0}
        self.start("kube-controller-manager", flex_volume_plugin_dir="/var/lib/plugins", **shared)
        self.start("kube-scheduler", **shared)

    def start_containerd(self) -> None:
        routes = [{"dst": "0.0.0.0/0", "gw": machine.ADDRESS}]
        addresses = {"type": "host-local", "subnet": machine.PODS, "routes": routes}
        bridge = {"type": "bridge", "bridge": machine.BRIDGE, "hairpinMode": True, "ipam": addresses}
        network = self.write("cni/pods.conflist", {"cniVersion": "0.4.0", "name": "pods", "plugins": [bridge]})
        settings = f"""
            version = 2
            grpc.address = "{self.folder / CONTAINERD_SOCKET}"
            # This one would make a folder in /opt.
            disabled_plugins = ["io.containerd.internal.v1.opt"]
            [plugins."io.containerd.grpc.v1.cri"]
            sandbox_image = "{PAUSE_IMAGE}"
            restrict_oom_score_adj = true
            disable_apparmor = true
            cni = {{bin_dir = "{CNI_PLUGINS}", conf_dir = "{network.parent}"}}
        """
        self.start("containerd", config=self.write("containerd.toml", settings))

    def start_kubelet(self) -> None:
        settings = {
            "apiVersion": "kubelet.config.k8s.io/v1beta1",
            "kind": "KubeletConfiguration",
            "containerRuntimeEndpoint": f"unix://{self.folder / CONTAINERD_SOCKET}",
            "authentication": {"anonymous": {"enabled": True}, "webhook": {"enabled": False}},
            "authorization": {"mode": "AlwaysAllow"},
            "cgroupDriver": "cgroupfs",
            "clusterDNS": [machine.ADDRESS],
            "clusterDomain": "cluster.local",
            "resolvConf": "",
            "volumePluginDir": "/var/lib/plugins",
            "failSwapOn": False,
            "evictionHard": {"memory.available": "0%"},
            "imageGCHighThresholdPercent": 100,
        }
        config = self.write("kubelet.json", settings)
        self.start("kubelet", kubeconfig=self.kubeconfig, config=config, node_ip=machine.ADDRESS)

    def start_services(self) -> None:
        # At 0, kube-proxy leaves the host's connection tracking alone.
        untouched = ["max_per_core", "tcp_timeout_established", "tcp_timeout_close_wait"]
        self.start(
            "kube-proxy",
            kubeconfig=self.kubeconfig,
            proxy_mode="iptables",
            cluster_cidr=machine.PODS,
            **{f"conntrack_{name}": 0 for name in untouched},
        )
        zones = (
            f". {{\n bind {machine.ADDRESS}\n kubernetes cluster.local {{\n kubeconfig {self.kubeconfig} it\n }}\n}}"
        )
        self.start("coredns", conf=self.write("Corefile", zones))


def main(folder: Path) -> None:
    expect(os.getpid() == 1, "only `sandbox` may start this, since it changes mounts and the network")
    machine.set_up(folder)
    node = Node(folder)
    node.start_containerd()
    node.start_control_plane()
    node.start_kubelet()
    node.await_success("wait", f"node/{machine.NAME}", "--for=condition=Ready", "--timeout=5s")
    node.start_services()
    node.await_success("get", "serviceaccount/default")
    # Orphans come to the first process, and this has the kernel reap them.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    node.write("started", "")
    sys.stdin.read()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
