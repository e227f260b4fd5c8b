"""What `proxima init` writes for Compose, and what both container targets refuse."""

import itertools
import json
import re
import shutil
import unittest
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit

from check_jsonschema.builtin_schemas import get_builtin_schema
from jsonschema import validate

from ..certificates import Authority
from ..commands import ROOT, Json, attempt, run
from ..network import binary_under_test, init
from .files import documents, keys_in, scratch, variables_in
from .release import Release

BINARY = binary_under_test()
TARGETS = ["compose", "k8s"]


def services_in(directory: Path) -> Json:
    [project] = documents((directory / "compose.yaml").read_text())
    validate(project, get_builtin_schema("vendor.compose-spec"))
    return project["services"]


def mounts_of(directory: Path, service: Json) -> Json:
    """The host's path for each of the container's."""
    binds = [volume.split(":") for volume in service["volumes"] if volume.startswith("./")]
    return {inside: directory / outside for outside, inside, *_ in binds}


def contents(folder: Path) -> dict[Path, bytes]:
    files = {}
    for entry in folder.iterdir():
        inner = contents(entry) if entry.is_dir() else {Path(): entry.read_bytes()}
        files |= {entry.name / path: content for path, content in inner.items()}
    return files


class Init(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = scratch(self.addCleanup)
        self.directory = self.folder / "net"

    def test_a_service_mounts_no_key_but_its_own_and_can_read_all_that_it_mounts(self) -> None:
        for shards, validators, coordinators in (1, 1, 1), (2, 4, 2), (8, 7, 1):
            directory = self.folder / str(shards)
            init(directory, "compose", "--shards", shards, "--validators", validators, "--coordinators", coordinators)
            services, keys = services_in(directory), keys_in(directory)
            self.assertEqual(len(services), shards * validators + coordinators + 4)
            user = int(variables_in(directory)["PROXIMA_USER"].split(":")[0])
            self.assertNotEqual(user, 0)
            for name, service in services.items():
                paths = [each for path in mounts_of(directory, service).values() for each in [path, *path.rglob("*")]]
                seen = "".join(path.read_text() for path in paths if path.is_file())
                own = [f"faucet-{shard}" for shard in range(shards)] if name == "load" else [name]
                self.assertEqual({key for key in keys.values() if key in seen}, {keys[it] for it in own if it in keys})
                is_ours = "PROXIMA_USER" in service.get("user", "")
                for path in paths:
                    self.assertTrue(path.stat().st_uid == user if is_ours else path.stat().st_mode & 0o004, path)

    def test_ports_are_on_loopback_and_passwords_are_fresh_and_private(self) -> None:
        passwords = []
        for directory in self.folder / "a", self.folder / "b":
            init(directory, "compose")
            passwords += [value for name, value in variables_in(directory).items() if "PASSWORD" in name]
            self.assertEqual((directory / ".env").stat().st_mode & 0o777, 0o600)
            ports = [port for service in services_in(directory).values() for port in service.get("ports", [])]
            self.assertEqual([port.split(":")[0] for port in ports], ["127.0.0.1"] * 3)
        self.assertEqual(len({password for password in passwords if len(password) == 32}), 4)

    def test_validators_start_together_and_can_be_told_to_rejoin(self) -> None:
        init(self.directory, "compose")
        validators = [service for name, service in services_in(self.directory).items() if name.startswith("validator")]
        self.assertEqual(len(validators), 8)
        for service in validators:
            self.assertNotIn("depends_on", service)
            self.assertEqual(
                service["environment"], {name: f"${{{name}:-}}" for name in ("PROXIMA_DELIVERY", "PROXIMA_REJOIN")}
            )
        # A marker that a container could not remove would outlive the key's first signature.
        self.assertEqual(list(self.directory.rglob("*.unused")), [])

    def test_every_node_and_the_load_find_the_regions_beside_genesis(self) -> None:
        init(self.directory, "compose", "--regions", "3")
        for name, service in services_in(self.directory).items():
            mounts = {Path(inside).name: Path(inside).parent for inside in mounts_of(self.directory, service)}
            self.assertEqual(mounts.get("regions.json"), mounts.get("genesis.json"), name)

    def test_an_own_database_replaces_the_bundled_one(self) -> None:
        init(self.directory, "compose", "--database-url", "postgres://me:hunter2@db.example/ledger")
        services = services_in(self.directory)
        self.assertNotIn("postgres", services)
        self.assertIn("outside", services["validator-1-3"]["networks"])
        self.assertNotIn("hunter2", json.dumps(services))

    def test_the_bundled_database_keeps_its_data_in_its_volume_whatever_the_image(self) -> None:
        init(self.directory, "compose")
        postgres = services_in(self.directory)["postgres"]
        self.assertIn(f"postgres:{Path(postgres['environment']['PGDATA']).parent}", postgres["volumes"])

    def test_every_node_finds_the_certificates_that_its_database_url_names(self) -> None:
        authority = Authority(self.folder, "my ca")
        given = dict(
            zip(("sslrootcert", "sslcert", "sslkey"), (authority.file, *authority.issue("192.0.2.1")), strict=True)
        )
        url = f"postgres://me:p%40ss@db.example/ledger?sslmode=verify-full&{urlencode(given)}"

        def assert_found(url: str, files: dict[str, str]) -> None:
            self.assertTrue(url.startswith("postgres://me:p%40ss@db.example/ledger?sslmode=verify-full&"))
            named = dict(parse_qsl(urlsplit(url).query))
            for parameter, file in given.items():
                self.assertEqual(files[named[parameter]].replace("\n", ""), file.read_text().replace("\n", ""))

        init(self.directory, "compose", "--database-url", url)
        for name in "validator-1-3", "coordinator-0":
            mounts = mounts_of(self.directory, services_in(self.directory)[name])
            files = {inside: outside.read_text() for inside, outside in mounts.items()}
            assert_found(files["/network/keys/database.url"].strip(), files)
        init(self.folder / "k8s", "k8s", "--database-url", url)
        release = Release(self.folder / "k8s")
        for pod in release.pods_that_are("validator") + release.pods_that_are("coordinator"):
            assert_found(release.environment(pod.containers[0], "")["PROXIMA_DATABASE_URL"], release.mounted_files(pod))

        authority.file.unlink()
        done = attempt(BINARY, "init", "--dir", self.folder / "none", "--target", "k8s", "--database-url", url)
        self.assertEqual((done.returncode, (self.folder / "none").exists()), (2, False))
        self.assertIn("my ca.crt: cannot read it", done.stderr)

    def test_grafana_finds_its_dashboards_and_its_prometheus(self) -> None:
        init(self.directory, "compose")
        grafana = services_in(self.directory)["grafana"]
        mounts, variables = mounts_of(self.directory, grafana), grafana["environment"]
        [[providers]] = [documents(it.read_text()) for it in mounts["/etc/grafana/provisioning/dashboards"].iterdir()]
        self.assertEqual(
            contents(mounts[providers["providers"][0]["options"]["path"]]), contents(ROOT / "grafana/dashboards")
        )
        home = Path(variables["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
        self.assertTrue((mounts[str(home.parent)] / home.name).is_file())
        [[sources]] = [documents(it.read_text()) for it in mounts["/etc/grafana/provisioning/datasources"].iterdir()]
        url = sources["datasources"][0]["url"]
        self.assertEqual(variables.get(url.strip("${}"), url), "http://prometheus:9090")

    def test_the_image_is_built_from_a_checkout_if_there_is_one(self) -> None:
        binary = shutil.copy(BINARY, self.folder)
        for name, cwd, contexts in ("in", ROOT / "docs", [str(ROOT)]), ("out", self.folder, []):
            run(binary, "init", "--dir", self.folder / name, "--target", "compose", cwd=cwd)
            services = services_in(self.folder / name).values()
            self.assertEqual([each["build"]["context"] for each in services if "build" in each], contexts)

    def test_both_targets_use_the_same_images_and_the_binary_carries_the_chart(self) -> None:
        init(self.directory, "k8s")
        written, kept = contents(self.directory / "chart"), contents(ROOT / "k8s/proxima")
        schemas = (files.pop(Path("values.schema.json")).splitlines() for files in (written, kept))
        self.assertEqual(
            [line.split()[0] for line, other in zip(*schemas, strict=True) if line != other], [b'"delivery":']
        )
        self.assertEqual(written, kept)
        [values], [chart] = (
            documents((self.directory / "chart" / it).read_text()) for it in ("values.yaml", "Chart.yaml")
        )
        images = {values[name]["image"] for name in ("postgres", "prometheus", "grafana")}
        images.add(f"{values['image']['repository']}:{chart['appVersion']}")
        init(self.folder / "compose", "compose")
        services = services_in(self.folder / "compose").values()
        self.assertEqual({re.sub(r"\$\{\w+_IMAGE:-(.*)\}", r"\1", each["image"]) for each in services}, images)

    def test_a_second_init_changes_nothing(self) -> None:
        for target in TARGETS:
            init(self.folder / target, target)
            before = contents(self.folder / target)
            init(self.folder / target, target)
            self.assertEqual(contents(self.folder / target), before)

    def test_a_database_on_loopback_is_refused(self) -> None:
        hosts = ["localhost/db", "127.0.0.2:5432/db", "[::1]/db", "%2Frun%2Fpostgresql/db", "/db?host=/run/postgresql"]
        for target, host in zip(itertools.cycle(TARGETS), hosts):
            url = f"postgres://me:hunter2@{host}"
            done = attempt(BINARY, "init", "--dir", self.directory, "--target", target, "--database-url", url)
            self.assertEqual((done.returncode, self.directory.exists()), (2, False), host)
            self.assertIn("a container cannot reach", done.stderr)
            self.assertNotIn("hunter2", done.stderr)

    def test_a_users_file_is_not_overwritten(self) -> None:
        for target, name in zip(TARGETS, [".env", "values.yaml"], strict=True):
            (self.folder / name).write_text("mine")
            done = attempt(BINARY, "init", "--dir", self.folder, "--target", target)
            self.assertEqual((done.returncode, (self.folder / name).read_text()), (2, "mine"))
            self.assertIn(name, done.stderr)
