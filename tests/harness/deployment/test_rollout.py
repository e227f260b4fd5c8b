"""What `proxima rollout` asks of Helm and kubectl, which are scripts here. test_cluster has the real ones."""

import json
import subprocess
import unittest

from ..commands import ENVIRONMENT, Json, attempt
from ..network import binary_under_test
from .files import scratch

# Logs its words. It answers with the file that is named after the first, and fails if there is a complaint.
SCRIPT = """#!/bin/sh
echo "${0##*/} $*" >>calls
[ ! -e "$1.complaint" ] || { cat "$1.complaint" >&2; exit 1; }
[ ! -e "$1" ] || cat "$1"
"""
UPGRADE = "helm upgrade it --reset-then-reuse-values chart"
HOLD = 'kubectl patch --type=merge --patch={"spec":{"updateStrategy":{"rollingUpdate":{"partition":1}}}} statefulsets v'


def stateful_set(name: str, component: str, spec: Json, **metadata: object) -> Json:
    metadata |= {"name": name, "labels": {"app.kubernetes.io/component": component}}
    return {"kind": "StatefulSet", "metadata": metadata, "spec": spec}


def validator(**strategy: object) -> Json:
    return stateful_set("v", "validator", {"updateStrategy": {"type": "RollingUpdate", **strategy}})


class Rollout(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = scratch(self.addCleanup)
        for name in "helm", "kubectl":
            (self.folder / name).write_text(SCRIPT)
            (self.folder / name).chmod(0o755)
        self.answer(get=[validator()], create=[validator()], upgrade={"manifest": ""})
        self.answer(history=[{"revision": 1, "status": "deployed"}])

    def answer(self, **by_verb: object) -> None:
        for verb, answer in by_verb.items():
            (self.folder / verb).write_text(json.dumps(answer))

    def rollout(self, action: str, *words: str) -> subprocess.CompletedProcess[str]:
        (self.folder / "calls").write_text("")
        environment = {"PATH": f"{self.folder}:{ENVIRONMENT['PATH']}"}
        command = [binary_under_test(), "rollout", "--patience=1ms", action, "it", *words]
        return attempt(*command, cwd=self.folder, env=environment)

    def calls(self) -> list[str]:
        return (self.folder / "calls").read_text().splitlines()

    def changes(self) -> list[str]:
        reads = ("kubectl get", "helm history", "helm get")
        return [it for it in self.calls() if not it.startswith(reads) and "--dry-run" not in it]

    def assert_fails_unchanged(self, done: subprocess.CompletedProcess[str], cause: str) -> None:
        self.assertIn(cause, done.stderr)
        self.assertEqual((done.returncode, self.changes()), (1, []))

    def test_a_flag_that_defeats_the_hold_runs_nothing(self) -> None:
        for action, flag in ("upgrade", "--force"), ("upgrade", "--force-replace"), ("rollback", "--recreate-pods"):
            self.assertEqual((self.rollout(action, flag).returncode, self.calls()), (2, []))
        self.assertEqual((self.rollout("resume", "--dry-run").returncode, self.calls()), (2, []))

    def test_a_dry_run_is_helms_alone_and_keeps_earlier_values(self) -> None:
        done = self.rollout("upgrade", "chart", "--dry-run")
        self.assertEqual((done.returncode, self.calls()), (0, [f"{UPGRADE} --dry-run"]))

    def test_resume_does_not_call_a_failed_release_up_to_date(self) -> None:
        self.answer(history=[{"revision": 1, "status": "deployed"}, {"revision": 2, "status": "failed"}])
        self.assert_fails_unchanged(self.rollout("resume"), "`proxima rollout rollback it 1`")

    def test_a_volume_that_cannot_grow_is_named_first(self) -> None:
        spec = {"volumeClaimTemplates": [{"metadata": {"name": "data"}}]}
        larger = stateful_set("postgres", "postgres", spec, annotations={"proxima/volume-size": "20Gi"})
        claim = {"metadata": {"name": "data-postgres-0"}, "spec": {"resources": {"requests": {"storage": "10Gi"}}}}
        self.answer(get=[validator(), claim], create=[validator(), larger])
        (self.folder / "patch.complaint").write_text("its class cannot resize")
        self.assertIn("cannot grow from 10Gi to 20Gi", self.rollout("upgrade", "chart").stderr)
        [attempted] = self.changes()
        self.assertIn("persistentvolumeclaims data-postgres-0", attempted)

    def test_a_manifest_that_would_undo_the_hold_is_refused(self) -> None:
        for wanted in validator(type="OnDelete"), validator(rollingUpdate={"partition": 0}):
            self.answer(create=[wanted])
            self.assert_fails_unchanged(self.rollout("upgrade", "chart"), "validator.updateStrategy is refused")

    def test_a_change_of_wire_version_is_named_before_anything_is_held(self) -> None:
        template = {"template": {"spec": {"containers": [{"image": "example:5000/proxima:0.2.0"}]}}}
        by_image = stateful_set("v", "validator", template)
        by_chart = stateful_set("v", "validator", {}, annotations={"proxima/wire-version": "2"})
        for wanted in by_image, by_chart:
            self.answer(create=[wanted])
            self.assert_fails_unchanged(self.rollout("upgrade", "chart"), "wire version 1 and would speak 2")

    def test_the_cluster_is_listed_once_before_helm_runs(self) -> None:
        self.rollout("upgrade", "chart")
        before = self.calls()[: self.calls().index(UPGRADE)]
        self.assertEqual(sum(it.startswith("kubectl get") for it in before), 1)

    def test_a_hold_that_is_gone_after_helm_is_put_back_and_stops_the_rollout(self) -> None:
        self.assertIn("v lost its hold", self.rollout("upgrade", "chart").stderr)
        self.assertEqual(self.changes(), [HOLD, UPGRADE, HOLD])
