"""What every trial of scripts/bench needs: a database, networks on it, and loads."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .commands import Json, run
from .network import Network, up

Measures = Iterator[tuple[str, float]]

FULL_LOAD = 100_000
# For trials that set two networks side by side. Otherwise each would pace its blocks by how busy it is.
FIXED_INTERVAL = ("--block-interval", "100ms")

# Each client keeps to rows of its own, so that none waits for another's prepared lock.
BASELINE_TABLES = """
CREATE TABLE debits AS SELECT id, 1000000::bigint AS balance FROM generate_series(0, 99999) AS id;
CREATE TABLE credits AS TABLE debits;
ALTER TABLE debits ADD PRIMARY KEY (id);
ALTER TABLE credits ADD PRIMARY KEY (id);
ANALYZE debits, credits;
"""
BASELINE_SIDE = (
    "BEGIN;\nUPDATE {0}s SET balance = balance {1} 1 WHERE id = :id;\nPREPARE TRANSACTION '{0} :client_id';\n"
)
BASELINE_TRANSFER = (
    "\\set id :client_id * 6250 + random(0, 6249)\n"
    + BASELINE_SIDE.format("debit", "-")
    + BASELINE_SIDE.format("credit", "+")
    + "COMMIT PREPARED 'debit :client_id';\nCOMMIT PREPARED 'credit :client_id';\n"
)


@dataclass
class Setup:
    """What one run of a trial measures, and where it keeps its files."""

    binary: Path
    scratch: Path
    # A program that is given a database's URL, and prints its two-phase commits a second.
    baseline: Path | None = None

    def postgres(self, program: str, url: str, *flags: str, script: str = "") -> str:
        return run(Path(os.environ["PROXIMA_TEST_PG_BIN"]) / program, *flags, "-f", "-", url, input=script)

    def database_url(self) -> str:
        return os.environ["PROXIMA_TEST_DATABASE_URL"].rsplit("/", 1)[0] + "/bench"

    @contextmanager
    def database(self) -> Iterator[str]:
        server = os.environ["PROXIMA_TEST_DATABASE_URL"]
        self.postgres("psql", server, script="CREATE DATABASE bench")
        try:
            yield self.database_url()
        finally:
            self.postgres("psql", server, script="DROP DATABASE bench WITH (FORCE)")

    @contextmanager
    def network(self, name: str, *flags: str) -> Iterator[Network]:
        # Unlike a test, a measurement takes the PROXIMA_ settings of whoever runs it.
        with self.database() as url, up(self.binary, self.scratch / name, flags, url, os.environ) as network:
            yield network

    @contextmanager
    def embedded_network(self, name: str, *flags: str) -> Iterator[Network]:
        with up(self.binary, self.scratch / name, flags, environment=os.environ) as network:
            yield network

    def postgres_2pc_per_second(self) -> float:
        with self.database() as url:
            if self.baseline:
                path = os.environ["PROXIMA_TEST_PG_BIN"] + os.pathsep + os.environ["PATH"]
                return float(run(self.baseline, url, env=os.environ | {"PATH": path}, timeout=None))
            self.postgres("psql", url, script=BASELINE_TABLES)
            output = self.postgres("pgbench", url, "-n", "-c16", "-j2", "-T5", script=BASELINE_TRANSFER)
        return float(re.findall(r"^tps = ([\d.]+)", output, re.MULTILINE)[0])

    def verify_microseconds(self) -> float:
        return float(run(self.binary, "verify-cost"))


def load(network: Network, *flags: object) -> list[Json]:
    runs: list[Json] = network.run("load", "--no-audit", *flags, timeout=None)["runs"]
    return runs


def flat_out(network: Network, *flags: object, mode: str = "digest", transfers: int = FULL_LOAD) -> Json:
    return load(network, "--mode", mode, "--transfers", transfers, "--rate", "max", "--accounts", 10_000, *flags)[0]
