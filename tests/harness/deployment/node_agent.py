"""Does a kubelet's part for a control plane: runs its pods in Docker, and reports their state."""

import base64
import contextlib
import threading
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from ..commands import Failure, Json, attempt
from .control_plane import NAMESPACE, ControlPlane
from .kubelet import Kubelet
from .release import Pod, Release

SHARDS, VALIDATORS = 2, 4
POLL_SECONDS = 0.25


class LiveRelease(Release):
    """What pods refer to, as the API server has it now."""

    def __init__(self, plane: ControlPlane) -> None:
        self.plane = plane

    def of_kind(self, kind: str) -> list[Json]:
        found = self.plane.listed(f"{kind.lower()}s")
        if kind == "Secret":
            for secret in found:
                secret["stringData"] = {key: base64.b64decode(it).decode() for key, it in secret["data"].items()}
        return found


class NodeAgent:
    def __init__(self, plane: ControlPlane, folder: Path) -> None:
        self.plane, self.kubelet = plane, Kubelet(LiveRelease(plane), folder)
        # By pod: when it was taken up, and when its containers had all ended.
        self.lifetimes: dict[str, list[float]] = {}
        # The most validators of one shard that have been missing or unready together.
        self.most_away = 0
        self._pods: dict[str, Json] = {}
        self._stopping = threading.Event()
        self._threads = [threading.Thread(target=self._watch)]
        self._threads[0].start()

    def stop(self) -> None:
        self._stopping.set()
        if containers := self.kubelet.containers():
            attempt("docker", "kill", *containers)
        for thread in self._threads:
            thread.join()
        self.kubelet.remove_all()

    def _watch(self) -> None:
        while not self._stopping.wait(POLL_SECONDS):
            known = self._pods
            self._pods = {it["metadata"]["uid"]: it for it in self.plane.listed("pods") if "nodeName" in it["spec"]}
            for uid in self._pods.keys() - known.keys():
                self._threads.append(threading.Thread(target=self._run, args=[self._pods[uid]]))
                self._threads[-1].start()
            ready = Counter(it["metadata"]["labels"].get("proxima/shard") for it in self._pods.values() if is_ready(it))
            self.most_away = max(self.most_away, *(VALIDATORS - ready[str(shard)] for shard in range(SHARDS)))

    def _run(self, manifest: Json) -> None:
        metadata, spec = manifest["metadata"], manifest["spec"]
        pod = Pod(metadata["name"], metadata["labels"], spec, {"spec": {"serviceName": spec.get("subdomain")}})
        path = f"/api/v1/namespaces/{NAMESPACE}/pods/{pod.name}"

        def is_wanted() -> bool:
            latest = self._pods.get(metadata["uid"])
            return bool(latest and "deletionTimestamp" not in latest["metadata"] and not self._stopping.is_set())

        def report(phase: str, ready: bool, **more: object) -> None:
            condition = {
                "type": "Ready",
                "status": str(ready),
                "lastTransitionTime": time.strftime("%FT%TZ", time.gmtime()),
            }
            # The pod may be gone by now.
            with contextlib.suppress(OSError):
                self.plane.call(
                    "PATCH", f"{path}/status", {"status": {"phase": phase, "conditions": [condition], **more}}
                )

        self.lifetimes[pod.name] = [time.monotonic()]
        try:
            self.kubelet.start(pod)
        except (Failure, AssertionError) as failure:
            waiting = {"name": spec["containers"][0]["name"], "state": {"waiting": {"reason": str(failure)}}}
            report("Pending", False, containerStatuses=[waiting])
            containers = []
        else:
            containers = list(self.kubelet.started[pod.name].values())
            self._follow(pod, containers, is_wanted, report)
        while is_wanted():
            time.sleep(POLL_SECONDS)
        if containers:
            attempt("docker", "stop", "--timeout", spec["terminationGracePeriodSeconds"], *containers)
        attempt("docker", "rm", "--force", self.kubelet.sandboxes[pod.name])
        with contextlib.suppress(OSError):
            self.plane.call("DELETE", path, {"gracePeriodSeconds": 0, "preconditions": {"uid": metadata["uid"]}})

    def _follow(
        self, pod: Pod, containers: list[str], is_wanted: Callable[[], bool], report: Callable[..., None]
    ) -> None:
        """Until a load has ended, or a server is no longer wanted. No container is started again."""
        was_ready = False
        report("Running", was_ready)
        if pod.spec["restartPolicy"] == "Never":
            statuses = attempt("docker", "wait", *containers).stdout.split()
            self.lifetimes[pod.name].append(time.monotonic())
            report("Succeeded" if set(statuses) == {"0"} else "Failed", False)
            return
        while is_wanted():
            if self.kubelet.passes(pod, "readinessProbe") != was_ready:
                was_ready = not was_ready
                report("Running", was_ready)
            time.sleep(1)


def is_ready(pod: Json) -> bool:
    conditions = {it["type"]: it["status"] for it in pod["status"].get("conditions", [])}
    return conditions.get("Ready") == "True" and "deletionTimestamp" not in pod["metadata"]
