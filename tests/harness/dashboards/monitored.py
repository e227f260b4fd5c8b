"""A local network with a Prometheus that scrapes it, both on loopback."""

import re
import time
from collections.abc import Callable
from pathlib import Path

from ..commands import Json, expect
from ..network import Network
from ..prometheus import Prometheus
from ..tools import from_prometheus
from ..web import free_port

SHARDS, VALIDATORS, TRANSFERS = 2, 4, 1000
TWIN = "twin"
SCRAPE_SECONDS = 5
PATIENCE_SECONDS = 120
# Slow enough that each mode spans a scrape.
TRANSFERS_A_SECOND = 200


class MonitoredNetwork:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.started = time.time()
        # The first load's report, by mode.
        self.runs: dict[str, Json] = {}
        # Every series that existed before any load.
        self.first_series: list[Json] = []
        program = from_prometheus("prometheus")
        address = f"127.0.0.1:{free_port()}"
        [self.name] = set(re.findall(r"network: (\S+)", (network.directory / "prometheus.yml").read_text()))
        flags = [
            f"--config.file={self._scrape_twice()}",
            f"--storage.tsdb.path={network.directory.with_name('tsdb')}",
            f"--web.listen-address={address}",
        ]
        network.start("prometheus", [program, *flags])
        self.prometheus = Prometheus(f"http://{address}")

    def _scrape_twice(self) -> Path:
        """As a second network too, so that a query which mixes networks fails or counts double."""
        text = (self.network.directory / "prometheus.yml").read_text()
        targets = text.partition("static_configs:\n")[2]
        file = self.network.directory.with_name("prometheus.yml")
        file.write_text(text + targets.replace(self.name, TWIN))
        return file

    def load(self, transfers: int) -> dict[str, Json]:
        """Returns the report's runs once Prometheus has seen all of them."""
        pace = ["--rate", TRANSFERS_A_SECOND, "--patience", f"{PATIENCE_SECONDS}s"]
        report = self.network.run("load", "--transfers", transfers, "--no-audit", *pace)
        for each in report["runs"]:
            expect(each["exact"], f"the report is inexact: {each['inexact_reasons']}")
        self.wait_for_scrapes()
        return {each["mode"]: each for each in report["runs"]}

    def wait_until(self, what: str, holds: Callable[[], object]) -> None:
        self.network.wait_until(what, holds, seconds=PATIENCE_SECONDS)

    def wait_for_scrapes(self) -> None:
        """Until the tables' latest step holds a scrape of every node, ready, made after now."""
        fresh = f"timestamp(proxima_ready) > {time.time()} and proxima_ready == 1"
        seen = f"last_over_time(count({fresh})[{SCRAPE_SECONDS}s:{SCRAPE_SECONDS}s]) == {2 * len(self.network.nodes)}"
        self.wait_until("a scrape of every node", lambda: self.prometheus.instant(seen))

    def ask(self, target: Json, **chosen: str) -> list[Json]:
        """Sends a panel's query as Grafana would, with the variables at `chosen` or their defaults."""
        variables = {
            "__range": "900s",
            "__interval": f"{SCRAPE_SECONDS}s",
            "__rate_interval": f"{4 * SCRAPE_SECONDS}s",
            "network": self.name,
            "shard": ".+",
            "validators": "100",
        } | chosen
        query = re.sub(r"\$(\w+)", lambda found: variables[found[1]], target["expr"])
        if target["instant"]:
            return [each | {"values": [each["value"]]} for each in self.prometheus.instant(query)]
        return self.prometheus.over_time(query, self.started, time.time(), SCRAPE_SECONDS)
