"""A release's life on a real control plane: install, mistakes, upgrade, rollback and uninstall."""

import base64
import io
import json
import shlex
import tarfile
import unittest
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from ..commands import Json, attempt, wait_until
from ..network import binary_under_test, init
from .containers import POSTGRES, assert_settled, build_image, docker
from .control_plane import NAMESPACE, ControlPlane
from .files import scratch
from .node_agent import SHARDS, VALIDATORS, NodeAgent

HERE = ["--namespace", NAMESPACE]


class Cluster(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = scratch(self.addCleanup)
        repository, tag = build_image(self.addCleanup).rsplit(":", 1)
        self.images = f"--set=image.repository={repository},image.tag={tag},postgres.image={POSTGRES}"
        self.plane = ControlPlane(self.folder, self.enterContext(ExitStack()))
        self.agent = NodeAgent(self.plane, self.folder)
        self.addCleanup(self.agent.stop)
        for name in "net", "other":
            init(self.folder / name, "k8s", "--shards", SHARDS, "--validators", VALIDATORS)
            self.plane.run("kubectl", "apply", *HERE, "-f", self.folder / name / "secrets.yaml")

    def test_a_release_lives(self) -> None:
        self.install_and_test_at_once()
        self.mistakes_change_nothing()
        self.upgrade_under_load()
        self.a_bad_image_stops_no_validator_and_a_rollback_runs_no_load()
        self.the_data_outlives_the_release_and_is_found()

    def chart(self, *settings: str, network: str = "net") -> list[object]:
        directory = self.folder / network
        flags = [f"--set={setting}" for setting in ("load.args={--duration,4s,--rate,40}", *settings)]
        return [directory / "chart", "-f", directory / "values.yaml", self.images, *flags, *HERE]

    def refusal(self, *command: object) -> str:
        done = attempt(*command, env=self.plane.environment)
        self.assertNotEqual(done.returncode, 0, done.stdout)
        return done.stderr

    def job_pod(self, revision: int) -> str:
        """Waits for that Job's end."""
        job = f"job/proxima-load-{revision}"
        self.plane.run("kubectl", "wait", *HERE, job, "--for=condition=Complete", "--timeout=280s")
        pods = [it["metadata"] for it in self.plane.listed("pods")]
        [name] = [it["name"] for it in pods if it["name"].startswith(job[4:]) and "deletionTimestamp" not in it]
        return name

    def report_of(self, pod: str) -> Json:
        packed = base64.b64decode(docker("logs", self.agent.kubelet.started[pod]["report"]))
        with tarfile.open(fileobj=io.BytesIO(packed)) as files:
            return json.load(files.extractfile("report/report.json"))

    def workloads(self) -> Json:
        found = self.plane.listed("statefulsets", "apis/apps/v1") + self.plane.listed("deployments", "apis/apps/v1")
        return {it["metadata"]["name"]: it["spec"] for it in found}

    def install_and_test_at_once(self) -> None:
        notes = self.plane.run("helm", "upgrade", "--install", "proxima", *self.chart("test.args={--transfers,20}"))
        [wait] = [line for line in notes.splitlines() if " wait job/" in line]
        with ThreadPoolExecutor() as background:
            waiting = background.submit(self.plane.run, *shlex.split(wait))
            self.plane.run("helm", "test", "proxima", *HERE)
            waiting.result()
        load = self.job_pod(1)
        assert_settled(self.report_of(load))
        self.assertLess(self.agent.lifetimes[load][1], self.agent.lifetimes["proxima-test"][0])

    def mistakes_change_nothing(self) -> None:
        before = self.workloads()
        for release, chart, cause in [
            ("proxima", self.chart(network="other"), "runs another network"),
            ("proxima", self.chart("regions.layout=spread"), "regions cannot change"),
            ("proxima", self.chart("network=renamed"), "must stay proxima-"),
            ("proxima", self.chart("postgres.storageClass=fast"), "storageClass cannot change"),
            ("second", self.chart(), "runs already as release proxima"),
        ]:
            self.assertIn(cause, self.refusal("helm", "upgrade", "--install", release, *chart))
        typo = self.chart("settings.timing.block_interval=80")
        self.assertIn(
            "no validator was changed", self.refusal(binary_under_test(), "rollout", "upgrade", "proxima", *typo)
        )
        self.assertEqual(self.workloads(), before)
        self.assertEqual(len(json.loads(self.plane.run("helm", "history", "proxima", *HERE, "-o=json"))), 1)

    def upgrade_under_load(self) -> None:
        self.agent.most_away = 0
        changes = ["logLevel=warn", "postgres.size=20Gi", "load.args={--mode,digest,--duration,50s,--rate,40}"]
        done = self.plane.run(binary_under_test(), "--json", "rollout", "upgrade", "proxima", *self.chart(*changes))
        self.assertEqual(len(set(json.loads(done)["replaced"])), SHARDS * VALIDATORS)
        self.assertEqual(self.agent.most_away, 1)
        self.assertNotIn('partition": 1', json.dumps(self.workloads()))
        [claim] = self.plane.listed("persistentvolumeclaims")
        self.assertEqual(claim["spec"]["resources"]["requests"]["storage"], "20Gi")
        report = self.report_of(self.job_pod(2))
        [run] = report["runs"]
        self.assertEqual((run["settled"], report["audit"]["ok"]), (run["submitted"], True))
        print("latency during the rollout: p50 {p50:.0f} ms, at most {max:.0f} ms".format(**run["latency_ms"]))

    def a_bad_image_stops_no_validator_and_a_rollback_runs_no_load(self) -> None:
        self.agent.most_away = 0
        bad = self.chart("image.tag=absent", "load.enabled=false")
        refusal = self.refusal(binary_under_test(), "rollout", "--patience=5s", "upgrade", "proxima", *bad)
        self.assertRegex(refusal, r"proxima-coordinator-\S+ is not ready")
        self.assertEqual(self.agent.most_away, 0)
        self.plane.run(binary_under_test(), "rollout", "rollback", "proxima", 1, *HERE)
        self.assertEqual(self.agent.most_away, 1)
        self.assertIn("runs no load", docker("logs", self.agent.kubelet.mains[self.job_pod(1)]))

    def the_data_outlives_the_release_and_is_found(self) -> None:
        self.plane.run("helm", "uninstall", "proxima", *HERE)
        wait_until(
            "the pods to go", lambda: [it["metadata"]["name"] for it in self.plane.listed("pods")] == ["proxima-test"]
        )
        self.assertIn("of release proxima", self.refusal("helm", "install", "second", *self.chart()))
        self.plane.run("helm", "install", "proxima", *self.chart())
        assert_settled(self.report_of(self.job_pod(1)))
