"""Each rule for crates fails when it should, on a workspace of empty crates."""

import tempfile
import unittest
from pathlib import Path

from .commands import Failure, run
from .crates import Workspace

PURE = "[package.metadata.proxima]\npure = true\n"
CRATES = {
    "proxima": "crates",
    "proxima-cluster": "crates",
    "proxima-sim": "crates",
    "proxima-client": "crates",
    "core": "crates",
    "helper": "crates",
    "tokio": "crates",
    "actix-web": "crates",
    "sqlx-core": "crates",
    "rustls": "crates",
    "proxima-service": "services",
    "validator": "services",
}


def needs(name: str, section: str = "dependencies", more: str = "") -> str:
    return f'[{section}.{name}]\npath = "../../{CRATES[name]}/{name}"\n{more}\n'


def violations(manifests: dict[str, str], code: str = "") -> list[str]:
    manifests = {"proxima-sim": PURE} | manifests
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "Cargo.toml").write_text('[workspace]\nmembers = ["crates/*", "services/*"]\nresolver = "3"\n')
        for name, parent in CRATES.items():
            source = Path(scratch, parent, name, "src")
            source.mkdir(parents=True)
            (source / "lib.rs").write_text(code)
            package = f'[package]\nname = "{name}"\nedition = "2024"\n'
            (source.parent / "Cargo.toml").write_text(package + manifests.get(name, ""))
        run("cargo", "generate-lockfile", "--offline", cwd=scratch)
        return list(Workspace(Path(scratch)).violations())


class Rules(unittest.TestCase):
    def test_tests_services_and_the_program_may_use_anything(self) -> None:
        manifests = {
            "core": PURE + needs("tokio", "dev-dependencies") + needs("validator", "dev-dependencies"),
            "proxima-client": needs("tokio"),
            "validator": needs("proxima-service"),
            "proxima-cluster": needs("validator"),
            "proxima": needs("validator") + needs("proxima-cluster"),
        }
        self.assertEqual(violations(manifests), [])

    def test_a_pure_crate_reaches_no_barred_crate_by_any_route(self) -> None:
        cases = {
            "tokio": needs("tokio"),
            "rustls": needs("rustls", "build-dependencies"),
            "sqlx-core": needs("sqlx-core", more="optional = true"),
            "helper -> actix-web": needs("helper"),
        }
        for chain, manifest in cases.items():
            found = violations({"core": PURE + manifest, "helper": needs("actix-web"), "actix-web": needs("tokio")})
            self.assertEqual(found, [f"core is pure, but depends on {chain}"])

    def test_the_wallet_reaches_no_server_code(self) -> None:
        found = violations({"core": PURE, "proxima-client": needs("helper"), "helper": needs("sqlx-core")})
        self.assertEqual(found, ["proxima-client is a client, but depends on helper -> sqlx-core"])

    def test_the_wallet_does_not_reach_the_services_plumbing(self) -> None:
        found = violations({"proxima-client": needs("helper"), "helper": needs("proxima-service")})
        self.assertIn("proxima-client is a client, but depends on helper -> proxima-service", found)

    def test_a_library_uses_no_service(self) -> None:
        for section in "dependencies", "build-dependencies":
            found = violations({"helper": needs("validator", section)})
            self.assertEqual(found, ["helper depends on validator, which is under services/"])

    def test_a_library_does_not_reach_a_service_through_the_cluster(self) -> None:
        found = violations({"helper": needs("proxima-cluster"), "proxima-cluster": needs("validator")})
        self.assertEqual(found, ["helper depends on proxima-cluster, which may use services/"])

    def test_a_crate_with_unit_tests_must_run_them(self) -> None:
        manifests = {"helper": "[lib]\ntest = false\n"}
        self.assertEqual(violations(manifests), [])
        for attribute in "#[test]", "#[tokio::test(start_paused = true)]":
            found = violations(manifests, f"mod tests {{\n    {attribute}\n    fn holds() {{}}\n}}\n")
            self.assertEqual(found, ["helper has `test = false`, so the tests in lib.rs never run"])

    def test_the_simulator_must_be_marked_pure(self) -> None:
        self.assertEqual(violations({"core": PURE, "proxima-sim": ""}), ["proxima-sim is not marked as pure"])

    def test_some_crate_must_be_marked_pure(self) -> None:
        with self.assertRaisesRegex(Failure, "no crate has `pure = true`"):
            violations({"proxima-sim": ""})
