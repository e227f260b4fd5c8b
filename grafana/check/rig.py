"""A local network with a Prometheus that scrapes it, both on loopback."""

import json
import os
import re
import signal
import socket
import subprocess
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..generate.model import Json

SHARDS, VALIDATORS, TRANSFERS = 2, 4, 1000
NODES = SHARDS * VALIDATORS + 1
SCRAPE_SECONDS = 5
PATIENCE_SECONDS = 120
# Slow enough that each mode spans a scrape.
TRANSFERS_A_SECOND = 200


class Failure(Exception):
    """A check did not hold."""


def expect(holds: object, complaint: str) -> None:
    if not holds:
        raise Failure(complaint)


def expect_equal(what: str, found: object, wanted: object) -> None:
    expect(found == wanted, f"{what}: found {found}, wanted {wanted}")


def run(*command: str | Path) -> str:
    """The standard output of a command that must succeed."""
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=5 * PATIENCE_SECONDS, check=False
    )
    expect(done.returncode == 0, f"status {done.returncode}\n{done.stdout}{done.stderr}")
    return done.stdout


class Rig:
    def __init__(self, binary: Path, directory: Path, cleanup: ExitStack) -> None:
        self.binary, self.directory, self.cleanup = binary, directory, cleanup
        self.network = directory / "network"
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.address = ""
        self.started = time.time()
        # The load's report, by mode.
        self.runs: dict[str, Json] = {}
        # Every series that existed before any load.
        self.first_series: list[Json] = []
        self.http = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def start_and_load(self) -> str:
        size = ["--shards", str(SHARDS), "--validators", str(VALIDATORS)]
        self.spawn("up", [str(self.binary), "up", "--dir", str(self.network), *size])
        self.wait("the network", (self.network / "cluster.json").exists)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.address = f"127.0.0.1:{probe.getsockname()[1]}"
        flags = [
            f"--config.file={self.network / 'prometheus.yml'}",
            f"--storage.tsdb.path={self.directory / 'tsdb'}",
            f"--web.listen-address={self.address}",
        ]
        self.spawn("prometheus", ["prometheus", *flags])
        self.wait_for_scrapes()
        self.first_series = self.series()
        self.cause_a_refusal()
        self.runs = self.load("--transfers", str(TRANSFERS))
        return f"{SHARDS} shards of {VALIDATORS}, {TRANSFERS} transfers in each mode"

    def load(self, *flags: str) -> dict[str, Json]:
        """Returns the report's runs once Prometheus has seen all of them."""
        pace = ["--rate", str(TRANSFERS_A_SECOND), "--patience", f"{PATIENCE_SECONDS}s"]
        output = ["--no-audit", "--json", "--out", str(self.directory / "report")]
        report = json.loads(run(self.binary, "load", "--dir", self.network, *pace, *output, *flags))
        for each in report["runs"]:
            expect(each["exact"], f"the report is inexact: {each['inexact_reasons']}")
        self.wait_for_scrapes()
        return {each["mode"]: each for each in report["runs"]}

    def cause_a_refusal(self) -> None:
        """The panel of refusals shows only the codes that occur."""
        url = f"{self.cluster()['gateway']}/v1/transfers"
        request = urllib.request.Request(url, b"{", {"Content-Type": "application/json"})
        try:
            self.http.open(request, timeout=PATIENCE_SECONDS).close()
        except urllib.error.HTTPError as error:
            expect_equal("the status for malformed JSON", error.code, 400)

    def cluster(self) -> Json:
        return dict(json.loads((self.network / "cluster.json").read_text()))

    def spawn(self, name: str, command: list[str]) -> None:
        # Someone's own database must not become the test's.
        variables = {key: value for key, value in os.environ.items() if key != "DATABASE_URL"}
        with (self.directory / f"{name}.log").open("wb") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, env=variables)
        self.processes[name] = process
        self.cleanup.callback(stop, process)

    def kill(self, role: str) -> list[str]:
        """Kills the first node with that role, and returns the command that starts it again."""
        node = next(each for each in self.cluster()["nodes"] if each["role"] == role)
        os.kill(node["pid"], signal.SIGKILL)
        return list(node["command"])

    def wait(self, what: str, is_done: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            for name, process in self.processes.items():
                expect(process.poll() is None, f"{name} ended with status {process.returncode}")
            try:
                if is_done():
                    return
            except OSError:
                pass  # Prometheus is still starting.
            expect(time.monotonic() < deadline, f"gave up waiting for {what}")
            time.sleep(0.25)

    def wait_for_scrapes(self) -> None:
        """Until the tables' latest step holds a scrape of every node, ready, made after now."""
        fresh = f"timestamp(proxima_ready) > {time.time()} and proxima_ready == 1"
        seen = f"last_over_time(count({fresh})[{SCRAPE_SECONDS}s:{SCRAPE_SECONDS}s]) == {NODES}"
        self.wait("a scrape of every node", lambda: self.instant(seen))

    def api(self, path: str, parameters: Json) -> Any:
        body = urllib.parse.urlencode(parameters).encode()
        try:
            with self.http.open(
                f"http://{self.address}/api/v1/{path}", body, PATIENCE_SECONDS
            ) as reply:
                return json.load(reply)["data"]
        except urllib.error.HTTPError as error:
            if error.code == 503:
                raise
            raise Failure(f"{error.read().decode()} for {parameters}") from error

    def series(self, selector: str = '{__name__=~"proxima_.+"}') -> list[Json]:
        return list(self.api("series", {"match[]": selector}))

    def instant(self, query: str) -> list[Json]:
        return list(self.api("query", {"query": query})["result"])

    def ask(self, target: Json, **chosen: str) -> list[Json]:
        """Sends a panel's query as Grafana would, with the variables at `chosen` or their defaults."""
        variables = {
            "__range": "900s",
            "__interval": f"{SCRAPE_SECONDS}s",
            "__rate_interval": f"{4 * SCRAPE_SECONDS}s",
            "shard": ".+",
            "validators": "100",
        } | chosen
        query = re.sub(r"\$(\w+)", lambda found: variables[found[1]], target["expr"])
        if target["instant"]:
            return [each | {"values": [each["value"]]} for each in self.instant(query)]
        span = {"start": self.started, "end": time.time(), "step": SCRAPE_SECONDS}
        return list(self.api("query_range", {"query": query} | span)["result"])

    def log_tails(self) -> str:
        logs = sorted(self.directory.glob("*.log"))
        return "\n".join(f"{log.name}:\n{log.read_text(errors='replace')[-2000:]}" for log in logs)


def stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(timeout=30)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
