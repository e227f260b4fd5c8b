"""Every variable that the chart or Compose gives a node is one that the binary reads."""

import unittest
from pathlib import Path

from ..commands import ENVIRONMENT, attempt, background, wait_until
from ..network import binary_under_test, init
from ..web import answers, free_port
from .files import documents, scratch
from .release import Release

EVERY_OPTION = [
    "logLevel=debug",
    "snapshotBlocks=64",
    "settings.timing.grace_ms=5,settings.limits.hints=5,settings.link.delay_ms=5",
    "validator.delivery=short-ids,validator.rejoin={0:0:1}",
]
# No setting takes this, as a number, an address, a URL, a filter or a file.
NONSENSE = "no://sense=@/"


class Variables(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = scratch(self.addCleanup)
        init(self.folder / "k8s", "k8s", "--shards", 1, "--validators", 1)
        self.release = Release(self.folder / "k8s", *EVERY_OPTION)

    def rendered(self, role: str) -> dict[str, str]:
        """A pod's variables, less those that only feed others, and changed to run on loopback."""
        pod = self.release.pods_that_are(role)[0]
        given = pod.containers[0]["env"]
        variables = self.release.environment(pod.containers[0], "127.0.0.1")
        variables = {name: value for name, value in variables.items() if f"$({name})" not in str(given)}
        for path, text in self.release.mounted_files(pod).items():
            file = self.folder / f"{role}-{Path(path).name}"
            file.write_text(text)
            file.chmod(0o600)
            variables = {name: str(file) if value == path else value for name, value in variables.items()}
        nowhere = f"127.0.0.1:{free_port()}"
        local = {
            "PROXIMA_API_LISTEN": f"127.0.0.1:{free_port()}",
            "PROXIMA_PEER_LISTEN": "127.0.0.1:0",
            "PROXIMA_PEER_TEMPLATE": f"127.0.{{shard}}.1{{index}}:{free_port()}",
            "PROXIMA_API_TEMPLATE": f"http://127.0.{{shard}}.1{{index}}:{free_port()}",
            "PROXIMA_DATABASE_URL": f"postgres://me@{nowhere}/db",
        }
        return {name: local.get(name, value) for name, value in variables.items()}

    def names_in_compose(self, role: str) -> set[str]:
        init(self.folder / "compose", "compose")
        [project] = documents((self.folder / "compose/compose.yaml").read_text())
        nodes = [service for name, service in project["services"].items() if name.startswith(role)]
        return {name for service in nodes for name in service["environment"]}

    def log_of_a_start(self, role: str, variables: dict[str, str]) -> str:
        log = self.folder / "log"
        with background([binary_under_test(), role], log, ENVIRONMENT | variables) as node:
            wait_until(
                role, lambda: node.expect_running() or answers(f"http://{variables['PROXIMA_API_LISTEN']}/healthz")
            )
            node.process.kill()
        return log.read_text()

    def test_nonsense_in_any_of_them_is_noticed(self) -> None:
        for role in "validator", "coordinator":
            variables = self.rendered(role)
            self.assertIn("DEBUG", self.log_of_a_start(role, variables))
            for name in variables.keys() | self.names_in_compose(role):
                spoilt = variables | {name: NONSENSE}
                if name == "PROXIMA_LOG":
                    self.assertIn("PROXIMA_LOG is ignored", self.log_of_a_start(role, spoilt))
                    continue
                # A node that does not read the variable runs on, until this ends it.
                done = attempt(binary_under_test(), role, env=ENVIRONMENT | spoilt, timeout=60)
                self.assertEqual(done.returncode, 2, name)
                self.assertIn("database URL" if name == "PROXIMA_DATABASE_URL" else name, done.stderr)
