"""Releases on a real kubelet. Each test has a namespace of its own."""

import json
import os
import shlex
import signal
import time
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ..commands import Json, wait_until
from ..dashboards.test_files import nodes_down
from ..network import binary_under_test
from .cluster.client import STORAGE_CLASS, Cluster
from .cluster.installation import Installation, is_a, is_ready, most_away, name_of
from .cluster.sandbox import sandbox
from .containers import POSTGRES, PROMETHEUS, assert_settled, build_image
from .files import documents, scratch

# The last chart whose genesis had a fixed name.
EARLIER_CHART = Path(__file__).with_name("cluster") / "earlier-chart.tgz"
EARLIER_VALUES = ["network", "shards", "validators", "coordinator", "settings", "genesis"]
PROBE_SECONDS = 5


class Releases(unittest.TestCase):
    @classmethod
    def setUpClass(cls) -> None:
        image, folder = build_image(cls.addClassCleanup), scratch(cls.addClassCleanup)
        cls.cluster = Cluster(folder, cls.enterClassContext(sandbox(folder)))
        cls.cluster.add_storage_class(STORAGE_CLASS, can_grow=False)
        proxima, postgres, prometheus = cls.cluster.load_images(cls.addClassCleanup, image, POSTGRES, PROMETHEUS)
        repository, tag = proxima.split(":")
        cls.images = f"image.repository={repository},postgres.image={postgres},prometheus.image={prometheus}"
        cls.images += f",image.tag={tag}"

    def setUp(self) -> None:
        self.net = Installation(self.cluster, f"test-{os.urandom(4).hex()}", self.images)
        self.addCleanup(self.net.remove)

    def assert_log_level(self, level: str) -> None:
        for pod in self.net.pods("validator", "coordinator"):
            if "deletionTimestamp" not in pod["metadata"]:
                self.assertTrue(is_ready(pod) and log_level(pod) == level, name_of(pod))

    def assert_the_job_waited(self, states: list[Json], revision: int) -> None:
        """Once its load has begun, no node's pod comes, goes or is unready."""
        began = next(nth for nth, pod in enumerate(states) if has_begun(pod, f"proxima-load-{revision}-"))
        disturbed = [name_of(it) for it in states[began:] if is_a(it, "validator", "coordinator") and is_at_work(it)]
        self.assertEqual(disturbed, [])
        self.assertTrue(any(is_a(it, "validator") and not is_ready(it) for it in states[:began]))

    def test_a_release_lives(self) -> None:
        self.net.prepare(2, 4)
        self.install_and_test_at_once()
        self.an_upgrade_keeps_earlier_values_and_its_job_waits()
        self.a_bad_image_stops_no_validator_and_a_rollback_runs_no_load()
        self.the_data_outlives_the_release_and_is_found()

    def install_and_test_at_once(self) -> None:
        notes = self.net.helm(
            "upgrade", "--install", "--reset-then-reuse-values", *self.net.words("prometheus.enabled=true")
        )
        [wait] = [line for line in notes.splitlines() if " wait job/" in line]
        with self.cluster.watching_pods() as states, ThreadPoolExecutor() as background:
            waiting = background.submit(self.cluster.run, *shlex.split(wait))
            self.net.helm("test", "--timeout=10m")
            waiting.result()
        assert_settled(self.net.report(1))
        placed = next(nth for nth, pod in enumerate(states) if is_a(pod, "test") and "nodeName" in pod["spec"])
        self.assertIn("Succeeded", [it["status"]["phase"] for it in states[:placed] if is_a(it, "load")])

    def an_upgrade_keeps_earlier_values_and_its_job_waits(self) -> None:
        [prometheus] = self.net.pods("prometheus")
        with self.cluster.watching_pods() as states:
            values = ["-f", self.net.directory / "values.yaml", "-f", "-"]
            done = self.net.rollout("upgrade", self.net.chart, *values, input="logLevel: warn")
            assert_settled(self.net.report(2))
        self.assertEqual((len(set(done["replaced"])), most_away(states)), (8, 1))
        self.assert_log_level("warn")
        self.assert_the_job_waited(states, 2)
        self.assertEqual([name_of(it) for it in self.net.pods("prometheus")], [name_of(prometheus)])
        self.assertNotIn('partition": 1', json.dumps(self.net.state()))

    def a_bad_image_stops_no_validator_and_a_rollback_runs_no_load(self) -> None:
        with self.cluster.watching_pods() as states:
            refusal = self.net.failed_rollout("upgrade", self.net.chart, "--set=image.tag=absent", patience="15s")
            self.assertRegex(refusal, r"proxima-coordinator-\S+ is not ready")
            held = self.net.state()
            self.assertTrue(self.net.rollout("rollback", 1, "--dry-run")["dry_run"])
            self.assertEqual(self.net.state(), held)
        self.assertEqual(most_away(states), 0)
        load = ["load", "--dir", self.net.directory, "--url", self.net.gateway(), "--out", self.net.folder / "report"]
        with self.cluster.watching_pods() as states, ThreadPoolExecutor() as background:
            pace = ["--mode=digest", "--duration=40s", "--rate=20", "--json"]
            loading = background.submit(self.cluster.run, binary_under_test(), *load, *pace)
            self.net.rollout("rollback", 1)
            assert_settled(json.loads(loading.result()))
        self.assertEqual(most_away(states), 1)
        self.assert_log_level("info")
        self.assertIn("runs no load", self.net.job_log(1))

    def the_data_outlives_the_release_and_is_found(self) -> None:
        before = self.height()
        self.net.helm("uninstall")
        self.assertIn("of release proxima", self.net.refusal("helm", "install", "second", *self.net.words()))
        self.net.helm("install", *self.net.words("load.enabled=false"))
        self.net.await_nodes(10)
        self.assertGreaterEqual(self.height(), before)

    def height(self) -> int:
        height = self.net.get("validator-0-0:8080", "/v1/status")["height"]
        self.assertGreater(height, 0)
        return height

    def test_mistakes_and_dry_runs_change_nothing(self) -> None:
        self.net.install(1, 4)
        self.net.prepare(1, 4, name="other")
        before, words = self.net.state(), self.net.words
        for release, chart, cause in [
            ("proxima", words(name="other"), "runs another network"),
            ("proxima", words("regions.layout=spread"), "regions cannot change"),
            ("proxima", words("network=renamed"), "must stay proxima-"),
            ("proxima", words("postgres.storageClass=fast"), "storageClass cannot change"),
            ("second", words(), "runs already as release proxima"),
        ]:
            self.assertIn(cause, self.net.refusal("helm", "upgrade", "--install", release, *chart))
        change = [self.net.chart, "--set=logLevel=warn"]
        for flag, cause in {
            "--set=settings.timing.block_interval=80": "no validator was changed",
            "--force": "--force is refused",
            "--force-replace=true": "--force-replace is refused",
            "--set=validator.updateStrategy=OnDelete": "validator.updateStrategy is refused",
            "--set=postgres.size=20Gi": "volume cannot grow from 10Gi to 20Gi",
        }.items():
            self.assertIn(cause, self.net.failed_rollout("upgrade", *change, flag))
        for flag in "--dry-run", "--dry-run=client", "--dry-run=server", "-ih":
            self.assertTrue(self.net.rollout("upgrade", *change, flag)["dry_run"])
        self.assertEqual(self.net.state(), before)

    def budget_mebibytes(self) -> int:
        template = self.net.state()["specs"]["proxima-validator-0-0"]["template"]
        return int(variable(template, "PROXIMA_RETAIN_BYTES").removesuffix("MiB"))

    def test_a_volume_that_can_grow_does_and_the_budget_follows_it(self) -> None:
        self.cluster.add_storage_class("growing", can_grow=True)
        self.cluster.add_volume("growing", "growing")
        self.net.install(1, 1, "postgres.storageClass=growing")
        budget = self.budget_mebibytes()
        self.net.helm("upgrade", self.net.chart, "--reuse-values", "--set=postgres.size=15Gi")
        self.assertEqual(self.budget_mebibytes(), budget)
        self.net.rollout("upgrade", self.net.chart, "--set=postgres.size=20Gi")
        self.assertEqual(self.budget_mebibytes(), 2 * budget)
        [claim] = self.cluster.listed("persistentvolumeclaims")
        self.assertEqual(claim["spec"]["resources"]["requests"]["storage"], "20Gi")

    def test_pods_get_the_genesis_and_the_regions_that_were_installed(self) -> None:
        self.net.install(1, 1)
        other = self.net.prepare(1, 1, "--regions=all", name="other")
        [regions] = [it["regions"] for it in documents((other / "values.yaml").read_text())]
        for setting, name, wanted in [
            ("logLevel=info", "genesis.json", json.loads((other / "genesis.json").read_text())),
            ("regions.layout=spread", "regions.json", regions | {"layout": "spread"}),
        ]:
            self.net.helm("uninstall")
            self.net.helm("install", *self.net.words("load.enabled=false", setting, name="other"))
            self.net.await_nodes(3)
            for pod in self.net.pods("validator", "coordinator"):
                found = self.cluster.run("kubectl", "exec", name_of(pod), "--", "cat", f"/network/{name}")
                self.assertEqual(json.loads(found), wanted)
        self.assertNotEqual(regions["layout"], "spread")

    def interrupt_helm(self, level: str, interrupt: signal.Signals, status: str) -> None:
        """Once Helm has changed some validators. It is slowed down, so that others are still to come."""
        slowly = ["--qps=3", "--burst-limit=1"]
        command = self.net.rollout_command("upgrade", self.net.chart, f"--set=logLevel={level}", *slowly)

        def levels() -> set[str]:
            found = self.cluster.listed("statefulsets", "--selector=app.kubernetes.io/component=validator")
            return {log_level(it["spec"]["template"]) for it in found}

        with self.cluster.start(*command) as rollout:
            wait_until("Helm to change a validator", lambda: level in levels(), pause=0)
            os.killpg(rollout.pid, interrupt)
        wait_until(f"the release to be {status}", lambda: self.net.statuses()[-1] == status)
        self.assertEqual(len(levels()), 2)

    def test_resume_says_how_to_finish_what_helm_did_not(self) -> None:
        self.net.install(2, 4, "load.enabled=true")
        self.net.job_log(1)
        with self.cluster.watching_pods() as states:
            self.interrupt_helm("warn", signal.SIGINT, "failed")
            self.assertIn("repeat the command", self.net.failed_rollout("resume"))
            self.assertEqual(self.net.rollout("upgrade", self.net.chart, "--set=logLevel=warn")["revision"], 3)
            self.assert_log_level("warn")
            assert_settled(self.net.report(3))

            self.interrupt_helm("error", signal.SIGKILL, "pending-upgrade")
            for words in ["resume"], ["upgrade", self.net.chart]:
                self.assertIn("`proxima rollout rollback proxima 3`", self.net.failed_rollout(*words))
            self.net.rollout("rollback", 3)
            self.assert_log_level("warn")
        self.assertEqual(most_away(states), 1)
        self.assertEqual([name_of(it) for it in self.cluster.listed("jobs")], ["proxima-load-3"])

    def test_a_rollout_cures_pending_pods_with_no_pod_of_the_old_revision(self) -> None:
        self.net.prepare(2, 4)
        self.net.helm("install", *self.net.words("load.enabled=false", "validator.nodeSelector.pool=absent"))
        wait_until("the pods", lambda: len(self.net.pods("validator")) == 8)
        self.assertIn("node affinity/selector", self.net.failed_rollout("resume", patience="30s"))
        with self.cluster.watching_pods() as states:
            self.net.rollout("upgrade", self.net.chart, "--set=validator.nodeSelector.pool=null")
        old = {it["metadata"]["uid"] for it in states if is_a(it, "validator") and it["spec"].get("nodeSelector")}
        self.assertEqual(len(old), 8)
        self.assert_log_level("info")

    def test_the_job_waits_under_helm_alone_and_under_on_delete(self) -> None:
        self.net.install(2, 1)
        with self.cluster.watching_pods() as states:
            self.net.helm("upgrade", self.net.chart, "--reuse-values", "--set=logLevel=warn,load.enabled=true")
            assert_settled(self.net.report(2))
        self.assert_the_job_waited(states, 2)
        self.net.rollout("upgrade", self.net.chart, "--set=logLevel=info,load.enabled=false", "--wait")
        pods = self.net.state()["pods"]
        self.net.helm("upgrade", self.net.chart, "--reuse-values", "--set=validator.updateStrategy=OnDelete")
        self.assertEqual(self.net.state()["pods"][-3:], pods[-3:])
        with self.cluster.watching_pods() as states:
            self.net.rollout("upgrade", self.net.chart, "--set=logLevel=error,load.enabled=true", "--wait")
            assert_settled(self.net.report(5))
        self.assert_the_job_waited(states, 5)
        self.assert_log_level("error")

    def test_a_rollout_waits_while_an_archive_backfills(self) -> None:
        archive = "validator-0-1:8080"

        def faults() -> list[str]:
            return [it["kind"] for it in (self.net.get(archive, "/v1/status") or {}).get("faults", [])]

        def oldest_block() -> int:
            return self.net.get(archive, "/v1/snapshots")["oldest_block"]

        self.net.install(1, 4, "retainBlocks=8,snapshotBlocks=8,load.enabled=true", "validator.archives={0-3}")
        self.net.job_log(1)
        wait_until("pruning", lambda: oldest_block() > 1, pause=2)
        change = ["--set=validator.archives={0-1,0-3}", "--set=validator.delivery=bloom,load.enabled=false"]
        before = self.net.pods("validator")
        with ThreadPoolExecutor() as background:
            # Only this peer has the old blocks.
            with self.cluster.hiding_from_new_pods(before[3]):
                rollout = background.submit(self.net.rollout, "upgrade", self.net.chart, *change)
                wait_until("the gap", lambda: "archive_gap" in faults(), pause=2)
                wait_until("its votes", lambda: self.net.answers(archive, "/readyz?serving=true"), pause=2)
                time.sleep(3 * PROBE_SECONDS)
                pairs = zip(before, self.net.pods("validator"), strict=True)
                untouched = [is_ready(now) and now["metadata"]["uid"] == was["metadata"]["uid"] for was, now in pairs]
            self.assertEqual(untouched, [True, False, True, True])
            self.assertEqual(rollout.result()["replaced"], [f"proxima-validator-0-{it}" for it in (1, 3, 0, 2)])
        self.assertEqual((oldest_block(), faults()), (1, []))

    def test_any_missing_node_is_counted_and_raises_an_alert(self) -> None:
        self.net.install(1, 1, "prometheus.enabled=true")
        [values], [prometheus] = (
            documents((self.net.directory / "values.yaml").read_text()),
            self.net.pods("prometheus"),
        )
        down = nodes_down(values["network"])
        self.net.await_value(down, 0)
        self.net.rollout("upgrade", self.net.chart, "--set=coordinator.replicas=3")
        self.net.await_value('proxima:nodes:wanted{role="coordinator"}', 3)
        self.assertEqual([name_of(it) for it in self.net.pods("prometheus")], [name_of(prometheus)])
        for workload, replicas, missing in [
            ("deployment/proxima-coordinator", 2, 1),
            ("deployment/proxima-coordinator", 0, 3),
            ("statefulset/proxima-validator-0-0", 0, 4),
        ]:
            self.cluster.run("kubectl", "scale", workload, f"--replicas={replicas}")
            self.net.await_value(down, missing)
        for alert, count in ("ProximaNoCoordinator", 1), ("ProximaNodesMissing", 2):
            self.net.await_value(f'count(ALERTS{{alertname="{alert}", alertstate="firing"}})', count)

    def test_a_release_of_the_earlier_chart_upgrades_and_keeps_its_volume(self) -> None:
        file = self.net.prepare(2, 4) / "values.yaml"
        [values] = documents(file.read_text())
        file.write_text(json.dumps({key: values[key] for key in EARLIER_VALUES} | {"retainBlocks": 8192}))
        self.net.helm("install", EARLIER_CHART, *self.net.words()[1:])
        assert_settled(self.net.report(1))
        height, [postgres] = self.height(), self.net.pods("postgres")
        self.assertIn("wire version 1 and would speak 2", self.net.failed_rollout("upgrade", self.net.chart))
        # Here the earlier chart runs this build, whose validators can be replaced in turn.
        self.cluster.run("kubectl", "annotate", "statefulsets", "--all", "proxima/wire-version=2")
        with self.cluster.watching_pods() as states:
            stuck = "--set=coordinator.nodeSelector.pool=absent"
            self.assertIn("still held", self.net.failed_rollout("upgrade", self.net.chart, stuck, patience="5s"))
            # A held validator comes back from the earlier chart's template, and needs its ConfigMap.
            self.cluster.run("kubectl", "delete", "pod/proxima-validator-0-0-0")
            wait_until("the held validator", lambda: sum(map(is_ready, self.net.pods("validator"))) == 8)
            done = self.net.rollout("upgrade", self.net.chart, "--set=coordinator.nodeSelector.pool=null")
        self.assertEqual((len(done["replaced"]), most_away(states)), (8, 1))
        self.assertEqual([it["metadata"]["uid"] for it in self.net.pods("postgres")], [postgres["metadata"]["uid"]])
        self.assertGreaterEqual(self.height(), height)
        assert_settled(self.net.report(3))


def variable(pod: Json, name: str) -> str:
    [value] = [it["value"] for it in pod["spec"]["containers"][0]["env"] if it["name"] == name]
    return value


def log_level(pod: Json) -> str:
    return variable(pod, "PROXIMA_LOG").rpartition(",")[2]


def has_begun(pod: Json, prefix: str) -> bool:
    return name_of(pod).startswith(prefix) and pod["status"]["phase"] != "Pending"


def is_at_work(pod: Json) -> bool:
    """Whether it is starting or stopping. One whose process has ended is only waiting to be removed."""
    return not is_ready(pod) and pod["status"]["phase"] != "Succeeded"
