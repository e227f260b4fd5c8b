"""The chart, rendered from what `proxima init --target k8s` writes."""

import copy
import json
import re
import unittest
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from urllib.parse import urlsplit

import kubernetes_validate
from cloudcoil.models.prometheus_operator import v1 as operator
from jsonschema import Draft202012Validator
from referencing import Registry, Resource

from ..commands import ROOT, Json, run
from ..network import init
from ..tools import helm
from . import settings_schema
from .files import documents, keys_in, scratch
from .release import Pod, Release, selects, template

# The oldest that the chart accepts, and a recent one.
KUBERNETES_VERSIONS = ["1.27.0", "1.35.0"]
SHAPES = [(1, 1), (2, 4), (8, 7)]
OPTIONAL_PARTS = [
    "prometheus.enabled",
    "grafana.enabled",
    "monitoring.serviceMonitor",
    "monitoring.prometheusRule",
    "monitoring.dashboardConfigMaps",
    "networkPolicy.enabled",
    "disruptionBudgets.enabled",
    "load.enabled",
]
ALL_ON = [f"{part}=true" for part in OPTIONAL_PARTS]
ALL_OFF = [f"{part}=false" for part in OPTIONAL_PARTS]
OWN_DATABASE = "postgres://me:p%40ss$(word)@db.example:5432/ledger"


@cache
def checker(version: str, api_version: str, kind: str) -> Draft202012Validator:
    """kubernetes-validate's strict schema. Its own entry point reads a megabyte for each object."""
    group, _, number = api_version.rpartition("/")
    name = "-".join(filter(None, [kind.lower(), group.split(".")[0], number]))
    return Draft202012Validator(schema(version, name), registry=definitions(version))


@cache
def definitions(version: str) -> Registry:
    return (Resource.from_contents(schema(version, "_definitions")) @ Registry()).crawl()


def schema(version: str, name: str) -> Json:
    folder = Path(kubernetes_validate.__file__).parent / "kubernetes-json-schema"
    return json.loads((folder / f"v{version}-local-strict" / f"{name}.json").read_text())


def faults(manifest: Json, version: str) -> list[str]:
    if manifest["apiVersion"] == "monitoring.coreos.com/v1":
        # The operator's model raises on a wrong value and drops a key that it does not know.
        model = getattr(operator, manifest["kind"]).model_validate(manifest)
        kept = model.model_dump(mode="json", by_alias=True, exclude_unset=True)
        return [] if kept == manifest else [f"the operator would read it as {kept}"]
    errors = checker(version, manifest["apiVersion"], manifest["kind"]).iter_errors(manifest)
    return [f"{error.json_path}: {error.message}" for error in errors]


def genesis_of(release: Release) -> Json:
    [found] = [each for each in release.objects if each.get("immutable")]
    return found


class Chart(unittest.TestCase):
    @classmethod
    def setUpClass(cls) -> None:
        cls.folder = scratch(cls.addClassCleanup)
        cls.directories = {shape: cls.folder / "{}x{}".format(*shape) for shape in SHAPES}
        for (shards, validators), directory in cls.directories.items():
            init(directory, "k8s", "--shards", shards, "--validators", validators)
        cls.full = {shape: Release(directory, *ALL_ON) for shape, directory in cls.directories.items()}
        cls.bare = {shape: Release(directory, *ALL_OFF) for shape, directory in cls.directories.items()}
        cls.usual = cls.directories[2, 4]

    def each_pod(self) -> Iterator[Pod]:
        return (pod for release in self.full.values() for pod in release.pods)

    def assert_valid(self, release: Release, version: str = KUBERNETES_VERSIONS[-1]) -> None:
        names = [(each["kind"], each["metadata"]["name"]) for each in release.objects]
        self.assertEqual(len(names), len(set(names)))
        for manifest, (kind, name) in zip(release.objects, names, strict=True):
            self.assertEqual(faults(manifest, version), [], (kind, name))
            self.assertRegex(name, r"^[a-z]([-a-z0-9]*[a-z0-9])?$")
            self.assertLessEqual(len(name), 52 if kind == "StatefulSet" else 63, name)

    def test_lint_passes(self) -> None:
        run(helm(), "lint", ROOT / "k8s/proxima")
        for settings in ALL_ON, ALL_OFF:
            values = ["-f", self.usual / "values.yaml", "--set", ",".join(settings)]
            run(helm(), "lint", "--strict", self.usual / "chart", *values)

    def test_manifests_fit_the_strict_schemas(self) -> None:
        for release in [*self.full.values(), *self.bare.values()]:
            self.assert_valid(release)
        self.assert_valid(self.full[2, 4], KUBERNETES_VERSIONS[0])

    def test_the_schemas_catch_a_misspelt_field(self) -> None:
        stateful_set = copy.deepcopy(self.full[1, 1].of_kind("StatefulSet")[0])
        stateful_set["spec"]["template"]["spec"]["containers"][0]["livenesProbe"] = {}
        monitor = copy.deepcopy(self.full[1, 1].of_kind("ServiceMonitor")[0])
        monitor["spec"]["endpoints"][0]["intervall"] = "5s"
        for manifest in stateful_set, monitor:
            self.assertNotEqual(faults(manifest, KUBERNETES_VERSIONS[-1]), [])

    def test_optional_parts_come_and_go(self) -> None:
        def kinds(release: Release) -> Counter[str]:
            return Counter(each["kind"] for each in release.objects if each["kind"] != "Secret")

        core = Counter(StatefulSet=9, Deployment=1, Service=13, ConfigMap=1, Pod=1)
        usual = Counter(Job=1, Service=2, PodDisruptionBudget=3, NetworkPolicy=6)
        monitoring = Counter(ServiceMonitor=1, PrometheusRule=2, ConfigMap=6, Deployment=2, Service=2, NetworkPolicy=2)
        self.assertEqual(kinds(self.bare[2, 4]), core)
        self.assertEqual(kinds(Release(self.usual)), core + usual)
        self.assertEqual(kinds(self.full[2, 4]), core + usual + monitoring)

    def test_any_release_name_gives_valid_names(self) -> None:
        for name in "1.x", "a" * 53:
            self.assert_valid(Release(self.directories[1, 1], *ALL_ON, name=name))

    def test_a_pod_can_read_no_key_but_its_own(self) -> None:
        for (shards, validators), release in self.full.items():
            keys = keys_in(self.directories[shards, validators])
            faucets = {f"faucet-{shard}" for shard in range(shards)}
            allowed = {"coordinator": {"coordinator-0", "coordinator-1"}, "load": faucets, "test": faucets}
            for pod in release.pods:
                variables = [release.environment(container, "") for container in pod.containers]
                seen = json.dumps([variables, [release.files(volume) for volume in pod.spec["volumes"]]])
                expected = allowed.get(pod.component, set())
                if pod.component == "validator":
                    expected = {"validator-{PROXIMA_SHARD}-{PROXIMA_INDEX}".format(**variables[0])}
                self.assertEqual({name for name, key in keys.items() if key in seen}, expected, pod.name)
                # With a token, a pod might ask the API server for the others.
                self.assertIs(pod.spec["automountServiceAccountToken"], False)
            self.assertEqual(len(release.pods_that_are("validator")), shards * validators)

    def test_helm_is_given_no_secret_and_an_exact_genesis(self) -> None:
        given = template(self.usual, *ALL_ON).stdout + (self.usual / "values.yaml").read_text()
        for secret in self.full[2, 4].of_kind("Secret"):
            for value in secret["stringData"].values():
                self.assertNotIn(value, given)
        genesis = genesis_of(self.full[2, 4])["data"]["genesis.json"]
        self.assertEqual(genesis, (self.usual / "genesis.json").read_text())

    def test_what_is_immutable_is_named_after_its_content(self) -> None:
        others = [Release(self.usual, f"regions.layout={it}") for it in ("spread", "together")]
        names = [genesis_of(it)["metadata"]["name"] for it in (*self.bare.values(), *others)]
        self.assertEqual(len(set(names)), len(names))
        self.assertEqual(genesis_of(self.full[2, 4]), genesis_of(self.bare[2, 4]))

    def test_the_job_waits_until_every_node_is_of_its_revision(self) -> None:
        earlier = Release(self.usual, "validator.archives={0-1}")
        old = earlier.pods_that_are("validator") + earlier.pods_that_are("coordinator")
        changes = {
            "logLevel=warn": 10,
            "validator.rejoin={1:2:40}": 1,
            "validator.archives={0-2}": 2,
            "load.args={}": 0,
        }
        for setting, count in changes.items():
            release = Release(self.usual, "validator.archives={0-1}", setting)
            new = release.pods_that_are("validator") + release.pods_that_are("coordinator")
            script = release.pods_that_are("load")[0].containers[0]["command"][-1]
            awaited = Counter({f"proxima-{it}": int(n) for it, n in re.findall(r'(ready-\w+)\)" -ge (\d+)', script)})
            left = [nth for nth in range(len(new)) if old[nth].owner["spec"] != new[nth].owner["spec"]]
            self.assertEqual(len(left), count, setting)
            for outdated in [], left, *([nth] for nth in left):
                pods = [old[nth] if nth in outdated else pod for nth, pod in enumerate(new)]
                listed = Counter(name for pod in pods for name in release.host_names(pod))
                self.assertEqual(awaited <= listed, not outdated, (setting, outdated))

    def test_prometheus_learns_how_many_nodes_are_wanted_and_keeps_its_pod(self) -> None:
        release = Release(self.usual, *ALL_ON, "coordinator.replicas=3")
        [pod] = release.pods_that_are("prometheus")
        self.assertEqual(pod.owner, self.full[2, 4].pods_that_are("prometheus")[0].owner)
        [rules] = documents(release.mounted_files(pod)["/etc/prometheus/wanted.yml"])
        self.assertIn(rules, [each["spec"] for each in release.of_kind("PrometheusRule")])
        wanted = {each["labels"]["role"]: each["expr"] for each in rules["groups"][0]["rules"]}
        self.assertEqual(wanted, {"coordinator": "vector(3)", "validator": "vector(8)"})

    def test_pods_meet_the_restricted_profile(self) -> None:
        for pod in self.each_pod():
            context = pod.spec["securityContext"]
            self.assertTrue(context["runAsNonRoot"] and context["runAsUser"] > 0)
            self.assertEqual(context["seccompProfile"], {"type": "RuntimeDefault"})
            self.assertFalse({"hostNetwork", "hostPID", "hostIPC", "sysctls"} & {*pod.spec, *context})
            for volume in pod.spec["volumes"]:
                self.assertLess(volume.keys(), {"name", "configMap", "emptyDir", "projected", "secret"})
            for container in pod.containers:
                self.assertEqual(
                    container["securityContext"],
                    {
                        "allowPrivilegeEscalation": False,
                        "readOnlyRootFilesystem": True,
                        "capabilities": {"drop": ["ALL"]},
                    },
                )
                self.assertFalse([port for port in container.get("ports", []) if "hostPort" in port])

    def test_containers_have_resources_and_servers_have_probes(self) -> None:
        for pod in self.each_pod():
            for container in pod.containers:
                self.assertEqual(container["terminationMessagePolicy"], "FallbackToLogsOnError")
                for bound in "requests", "limits":
                    self.assertEqual(container["resources"][bound].keys(), {"cpu", "memory"})
                if pod.component not in ("load", "test"):
                    self.assertLess({"startupProbe", "livenessProbe", "readinessProbe"}, container.keys())

    def test_validators_start_together_and_find_each_other_unready(self) -> None:
        release = self.full[8, 7]
        for pod in release.pods_that_are("validator"):
            self.assertEqual(pod.owner["spec"]["podManagementPolicy"], "Parallel")
            variables = release.environment(pod.containers[0], "")
            peer = variables["PROXIMA_PEER_TEMPLATE"].format(
                shard=variables["PROXIMA_SHARD"], index=variables["PROXIMA_INDEX"]
            )
            self.assertIn(peer, [f"{name}:{pod.port('peer')}" for name in release.host_names(pod)])
            self.assertTrue(self.stable_service(release, peer.partition(":")[0], pod)["publishNotReadyAddresses"])

    def stable_service(self, release: Release, name: str, pod: Pod) -> Json:
        """The Service of that name, which must have an address of its own and lead to this pod alone."""
        [service] = [each["spec"] for each in release.of_kind("Service") if each["metadata"]["name"] == name]
        self.assertNotIn("clusterIP", service)
        self.assertEqual([it for it in release.pods if selects({"matchLabels": service["selector"]}, it.labels)], [pod])
        return service

    def test_nodes_reach_postgres_at_an_address_that_outlives_its_pod(self) -> None:
        release = self.full[1, 1]
        [postgres], [validator] = release.pods_that_are("postgres"), release.pods_that_are("validator")
        url = release.environment(validator.containers[0], "")["PROXIMA_DATABASE_URL"]
        self.stable_service(release, urlsplit(url).hostname, postgres)

    def test_a_coordinator_drains_within_its_grace_period(self) -> None:
        for settings, seconds in ([], 10), (["coordinator.drainSeconds=0"], 0), (["coordinator.drainSeconds=90"], 90):
            release = Release(self.directories[1, 1], *settings)
            pod = release.pods_that_are("coordinator")[0]
            self.assertEqual(release.environment(pod.containers[0], "")["PROXIMA_DRAIN_MS"], str(1000 * seconds))
            self.assertGreater(pod.spec["terminationGracePeriodSeconds"], seconds + 4)

    def test_the_test_is_not_scheduled_beside_the_load(self) -> None:
        [test], [load] = (self.full[1, 1].pods_that_are(it) for it in ("test", "load"))
        [rule] = test.spec["affinity"]["podAntiAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"]
        self.assertEqual([it for it in self.full[1, 1].pods if selects(rule["labelSelector"], it.labels)], [load])

    def test_values_of_the_first_release_still_render(self) -> None:
        """As under `--reuse-values`, which knows of no value that is newer."""
        newer = ["coordinator.drainSeconds", "database.tlsSecret", "test.waitsForLoad"]
        self.assertEqual(template(self.usual, *(f"{it}=null" for it in newer)).stdout, template(self.usual).stdout)

    def test_the_schema_has_the_keys_that_the_binary_reads(self) -> None:
        self.assertEqual(settings_schema.SCHEMA.read_text(), settings_schema.current_text(), "run scripts/chart-schema")

    def test_the_manual_has_the_total_of_requests(self) -> None:
        servers = [pod for pod in Release(self.usual).pods if pod.component != "test"]
        requests = [container["resources"]["requests"] for pod in servers for container in pod.spec["containers"]]
        millicores = sum(int(each["cpu"].removesuffix("m")) for each in requests)
        mebibytes = sum(int(each["memory"].removesuffix("Mi")) for each in requests)
        self.assertIn(f"{millicores:,}m of CPU and {mebibytes:,} MiB", (ROOT / "docs/deploying.md").read_text())

    def test_budgets_keep_a_quorum_and_a_shard_is_spread(self) -> None:
        for (shards, validators), quorum in zip(SHAPES, [1, 3, 5], strict=True):
            release = self.full[shards, validators]
            pods = release.pods_that_are("validator")
            for pod in pods:
                budgets = [each["spec"] for each in release.of_kind("PodDisruptionBudget")]
                [budget] = [each for each in budgets if selects(each["selector"], pod.labels)]
                self.assertEqual(budget["minAvailable"], quorum)
                [spread] = pod.spec["topologySpreadConstraints"]
                self.assertEqual(spread["topologyKey"], "kubernetes.io/hostname")
                for selector in budget["selector"], spread["labelSelector"]:
                    members = [each.labels["proxima/shard"] for each in pods if selects(selector, each.labels)]
                    self.assertEqual(members, [pod.labels["proxima/shard"]] * validators)

    def test_network_policies_allow_just_what_is_needed(self) -> None:
        release = self.full[1, 1]
        pods = {pod.component: pod for pod in release.pods}
        callers = pods | {
            "stranger": Pod("stranger", {}, {}, {}),
            "stack": Pod("stack", {"app.kubernetes.io/name": "prometheus"}, {}, {}),
        }
        allowed = {
            (callee, port): {name for name, caller in callers.items() if release.allows(caller, pod, port)}
            for callee, pod in pods.items()
            for port in [each["containerPort"] for each in pod.containers[-1].get("ports", [])]
        }
        expected = {
            ("validator", 7000): {"validator", "coordinator"},
            ("validator", 8080): {"coordinator", "prometheus", "stack"},
            ("coordinator", 8080): {"coordinator", "prometheus", "stack", "load", "test", "stranger"},
            ("postgres", 5432): {"validator", "coordinator"},
            ("prometheus", 9090): {"grafana"},
            ("grafana", 3000): set(),
        }
        self.assertEqual(allowed, expected)
        closed = Release(
            self.directories[1, 1],
            "monitoring.serviceMonitor=true",
            "networkPolicy.gatewayFrom[0].podSelector.matchLabels.team=a",
        )
        self.assertFalse(closed.allows(callers["stranger"], pods["coordinator"], 8080))

    def test_monitoring_is_that_of_the_grafana_folder_and_scrapes_each_node_once(self) -> None:
        release = self.full[2, 4]
        [rule] = [each for each in release.of_kind("PrometheusRule") if each["metadata"]["name"] == "proxima-alerts"]
        self.assertEqual([rule["spec"]], documents((ROOT / "grafana/alerts.yml").read_text()))
        labelled = [each for each in release.of_kind("ConfigMap") if "grafana_dashboard" in each["metadata"]["labels"]]
        self.assertEqual(
            {name: text for each in labelled for name, text in each["data"].items()},
            {f"proxima-{file.name}": file.read_text() for file in (ROOT / "grafana/dashboards").glob("*.json")},
        )
        [monitor] = release.of_kind("ServiceMonitor")
        services = [
            each
            for each in release.of_kind("Service")
            if selects(monitor["spec"]["selector"], each["metadata"]["labels"])
        ]
        scraped = [
            pod.component
            for each in services
            for pod in release.pods
            if each["metadata"]["name"] in release.host_names(pod)
        ]
        self.assertEqual(Counter(scraped), Counter(validator=8, coordinator=2))

    def test_grafana_finds_its_dashboards_and_its_prometheus(self) -> None:
        release = self.full[2, 4]
        [pod] = release.pods_that_are("grafana")
        volumes = {volume["name"]: release.files(volume) for volume in pod.spec["volumes"]}
        mounts = {mount["mountPath"]: volumes[mount["name"]] for mount in pod.containers[0]["volumeMounts"]}
        variables = release.environment(pod.containers[0], "")
        [[providers]] = map(documents, mounts["/etc/grafana/provisioning/dashboards"].values())
        self.assertEqual(len(mounts[providers["providers"][0]["options"]["path"]]), 3)
        home = Path(variables["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
        self.assertIn(home.name, mounts[str(home.parent)])
        [[sources]] = map(documents, mounts["/etc/grafana/provisioning/datasources"].values())
        url = sources["datasources"][0]["url"]
        self.assertEqual(variables.get(url.strip("${}"), url), "http://proxima-prometheus:9090")

    def test_flags_and_an_own_database_reach_the_nodes(self) -> None:
        directory = self.folder / "own"
        init(directory, "k8s", "--database-url", OWN_DATABASE, "--block-interval", "70ms", "--link-bandwidth", "100MB")
        release = Release(directory, "ipv6=true")
        self.assert_valid(release)
        self.assertEqual(release.pods_that_are("postgres"), [])
        variables = release.environment(release.pods_that_are("coordinator")[0].containers[0], "fd00::5")
        expected = {
            "PROXIMA_DATABASE_URL": OWN_DATABASE,
            "PROXIMA_TIMING_BLOCK_INTERVAL_MS": "70",
            "PROXIMA_LINK_BYTES_PER_SECOND": "100000000",
            "PROXIMA_ADVERTISE_URL": "http://[fd00::5]:8080",
        }
        self.assertEqual({name: variables.get(name) for name in expected}, expected)
        pods = Release(directory, "database.urlPerNode=true").pods_that_are("validator")
        sources = [each["valueFrom"] for pod in pods for each in pod.containers[0]["env"] if "valueFrom" in each]
        self.assertEqual(
            [each["secretKeyRef"]["key"] for each in sources], [pod.labels["proxima/node"] for pod in pods]
        )

    def test_the_regions_lie_beside_genesis_as_init_wrote_them(self) -> None:
        directory = scratch(self.addCleanup) / "net"
        init(directory, "k8s", "--regions", "all", "--region-layout", "spread")
        files = genesis_of(Release(directory))["data"]
        # As text, since a node would refuse a whole number that had become a float.
        rendered, written = (
            json.loads(text, parse_float=str)
            for text in (files["regions.json"], (directory / "regions.json").read_text())
        )
        self.assertEqual(rendered, written)

    def test_only_the_named_validator_is_told_to_rejoin(self) -> None:
        release = Release(self.usual, "validator.rejoin={1:2:40}")
        told = {
            pod.labels["proxima/node"]: variable["value"]
            for pod in release.pods_that_are("validator")
            for variable in pod.containers[0]["env"]
            if variable["name"] == "PROXIMA_REJOIN"
        }
        self.assertEqual(told, {"validator-1-2": "1:2:40"})

    def test_all_nodes_but_the_archives_are_told_to_prune(self) -> None:
        def limits(role: str, *settings: str) -> list[tuple[str | None, str | None]]:
            pods = Release(self.usual, *settings).pods_that_are(role)
            variables = [{each["name"]: each.get("value") for each in pod.containers[0]["env"]} for pod in pods]
            return [(each.get("PROXIMA_RETAIN_BYTES"), each.get("PROXIMA_RETAIN_BLOCKS")) for each in variables]

        self.assertEqual(limits("validator", "validator.archives={1-3}"), [("796MiB", None)] * 7 + [(None, None)])
        self.assertEqual(limits("coordinator", "postgres.size=100G"), [("7417MiB", None)] * 2)
        self.assertEqual(limits("coordinator", "retainBlocks=2000000", "retainBytes=2GB"), [("2GB", "2000000")] * 2)
        self.assertEqual(limits("validator", "retainBlocks=all"), [(None, None)] * 8)
        # The values of an earlier release.
        self.assertEqual(limits("validator", "retainBlocks=8192", "retainBytes=null"), [(None, "8192")] * 8)

    def test_a_small_volume_gets_a_short_write_ahead_log(self) -> None:
        for size, last_argument in [("2Gi", "max_wal_size=256MB"), ("10Gi", "tcp_keepalives_interval=5")]:
            [postgres] = Release(self.usual, f"postgres.size={size}").pods_that_are("postgres")
            self.assertEqual(postgres.containers[0]["args"][-1], last_argument)

    def test_every_validator_is_told_the_delivery_method(self) -> None:
        release = Release(self.usual, "validator.delivery=short-ids")
        told = [
            variable["value"]
            for pod in release.pods_that_are("validator")
            for variable in pod.containers[0]["env"]
            if variable["name"] == "PROXIMA_DELIVERY"
        ]
        self.assertEqual(told, ["short-ids"] * 8)

    def test_bad_values_are_refused_by_name(self) -> None:
        cases = {
            "shards=0": "shards",
            "validators=four": "validators",
            "validators=5": "genesis fixes shards=2 and validators=4",
            "shards=3": "genesis fixes shards=2 and validators=4",
            "genesis=": "proxima init --target k8s",
            "genesis=nonsense": "not the text of a genesis.json",
            "coordinator.replicas=0": "replicas",
            "coordinator.replica=2": "replica",
            "validator.resources.limits.memory=lots": "memory",
            "validator.rejoin={0:1}": "rejoin",
            "validator.archives={0-4}": "no validator 0-4",
            "retainBlocks=0": "retainBlocks",
            "retainBytes=2Gi": "retainBytes",
            "snapshotBlocks=100": "snapshotBlocks",
            "gateway.type=Public": "type",
            "postgres.size=10": "size",
            "settings.timing.block_interval_ms=soon": "block_interval_ms",
            "settings.timing.block_interval=80": "block_interval",
            "settings.limits.http_workers=0": "http_workers",
            "validator.delivery=blom": "delivery",
            "grafana.enabled=true": "needs prometheus.enabled",
            "database.urlPerNode=true": "needs database.existingSecret",
        }
        for setting, cause in cases.items():
            done = template(self.usual, setting)
            self.assertNotEqual(done.returncode, 0, setting)
            self.assertIn(cause, done.stderr)
