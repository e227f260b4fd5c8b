"""The trials of scripts/bench. Each gives its measures one by one, with ratios of its own runs."""

import itertools
import os
import re
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .commands import Json, expect
from .link_trials import backlog, coded, distance, narrow
from .measuring import FULL_LOAD, Measures, Setup, flat_out, load
from .model_trials import model
from .network import Network
from .prometheus import scrape
from .retention_trials import pruning, rejoin, retention, snapshot
from .web import answers

VALIDATORS = 4
IDLE_SECONDS = 8
# For waits whose end is part of a measurement.
POLL_SECONDS = 0.02
RING_SECONDS = 15
RING_RATE_PER_SHARD = 150
MESH_RATE = 300
# Those that lie on the API, flood, or make false claims.
ABUSES = (
    "false-conflict",
    "drop-submissions",
    "always-busy",
    "false-status",
    "flood-gossip",
    "flood-replays",
    "flood-requests",
    "flood-certificates",
    "flood-hints",
    "false-coordinators",
    "inflate-conflicts",
    "false-abstention",
    "false-snapshots",
)
ABUSES_BETWEEN_HEALTHY_RUNS = 3


def cpu_seconds(network: Network) -> float:
    """The nodes' own, without the database's."""
    stats = [Path(f"/proc/{node['pid']}/stat").read_text().rsplit(")", 1)[1].split() for node in network.nodes]
    return sum(int(fields[11]) + int(fields[12]) for fields in stats) / os.sysconf("SC_CLK_TCK")


def peak_mebibytes(network: Network) -> float:
    statuses = [Path(f"/proc/{node['pid']}/status").read_text() for node in network.validators()]
    return max(int(re.findall(r"VmHWM:\s+(\d+)", status)[0]) for status in statuses) / 1024


def one_round_trip_share(network: Network) -> float:
    samples = scrape(network.gateway)
    counts = [samples[f'proxima_reconciliations_total{{round_trips="{trips}"}}'] for trips in (0, 1, "more")]
    return 1 - counts[-1] / sum(counts)


def proposal_bytes_each(report: Json) -> float:
    """For each transfer and recipient, with the proposals of both shards."""
    return float(report["wire"]["bytes_by_purpose"]["proposal"] / (report["settled"] * (VALIDATORS - 1)))


def block_counts(network: Network) -> list[float]:
    """Blocks on the fast path, blocks on the slow path and view changes, added up over the validators."""
    series = ('proxima_blocks_total{path="fast"}', 'proxima_blocks_total{path="slow"}', "proxima_view_changes_total")
    scrapes = [scrape(node["api"]) for node in network.validators()]
    return [sum(samples[name] for samples in scrapes) for name in series]


def throughput(setup: Setup) -> Measures:
    """The first load of `speed` alone. It is short, so two builds that take turns meet the same conditions."""
    with setup.network("throughput") as network, ThreadPoolExecutor() as background:
        loading = background.submit(flat_out, network)

        def is_under_way() -> bool:
            return scrape(network.gateway)['proxima_lane_items_total{mode="digest"}'] >= FULL_LOAD / 100

        # The blocks that fund the accounts are not at full load.
        network.wait_until("the first batches", lambda: is_under_way() or loading.done(), pause=5 * POLL_SECONDS)
        before = block_counts(network)
        # Builds may differ in what they call the steady state, so this is of the whole run.
        report = loading.result()
        yield "digest, settled a second with the ramps", report["settled"] / report["seconds"]
        fast, slow, view_changes = (now - then for now, then in zip(block_counts(network), before, strict=True))
        yield "blocks on the fast path at full load", fast / (fast + slow)
        yield "view changes at full load", view_changes


def modes(setup: Setup) -> Measures:
    """Each mode runs both first and last, so that neither a drift nor a growing store favours one."""
    rates = {"digest": 0.0, "receipt": 0.0}
    with setup.network("modes") as network:
        # A new network's first load also pays for all the memory that its nodes grow into.
        flat_out(network)
        for mode in ("digest", "receipt", "receipt", "digest"):
            rates[mode] += flat_out(network, mode=mode)["settled_per_second"]
    yield "digest ÷ receipt", rates["digest"] / rates["receipt"]


def medians(setup: Setup) -> Measures:
    """The `digest` mode's latency on a nearly idle network, and on a working one."""
    for name, starting, rate, accounts in (
        ("5/s", setup.network("idle"), 5, 100),
        ("5/s on SQLite", setup.embedded_network("embedded"), 5, 100),
        ("1,000/s", setup.network("working"), 1_000, 10_000),
    ):
        with starting as network:
            [report] = load(network, "--mode", "digest", "--rate", rate, "--duration", "6s", "--accounts", accounts)
        yield f"digest p50 at {name}, ms", report["latency_ms"]["p50"]


def mesh(setup: Setup) -> Measures:
    """Every shard pays every other, so each block costs all 32 validators a certificate check."""
    with setup.network("mesh", "--shards", "8") as network:
        flags = ["--mode", "digest", "--workload", "any-to-any", "--rate", MESH_RATE, "--duration", "15s"]
        [report] = load(network, *flags)
        yield f"8 shards, any-to-any at {MESH_RATE}/s: p50, ms", report["latency_ms"]["p50"]
        yield f"8 shards, any-to-any at {MESH_RATE}/s: settled a second", report["settled_per_second"]


def early_per_second(report: Json, transfers: int) -> float:
    """The throughput until so many had settled."""
    timeline = report["timeline"]
    totals = enumerate(itertools.accumulate(timeline["settled"]), start=1)
    steps, settled = next((steps, settled) for steps, settled in totals if settled >= transfers)
    return float(1_000 * settled / (steps * timeline["step_ms"]))


def accounts(setup: Setup) -> Measures:
    """There is a transfer for each account. Early on nearly every sender is new, so that part is also given alone."""
    rates, early_rates = {}, {}
    for count in (10_000, 1_000_000):
        with setup.network(f"accounts-{count}") as network:
            [report] = load(network, "--mode", "digest", "--transfers", 1_000_000, "--rate", "max", "--accounts", count)
            rates[count], early_rates[count] = report["settled_per_second"], early_per_second(report, 2 * FULL_LOAD)
            yield f"largest validator with {count:,} accounts, MiB", peak_mebibytes(network)
    yield "1,000,000 accounts ÷ 10,000", rates[1_000_000] / rates[10_000]
    yield "1,000,000 accounts ÷ 10,000, first 200,000 transfers", early_rates[1_000_000] / early_rates[10_000]


def speed(setup: Setup) -> Measures:
    baseline = setup.postgres_2pc_per_second()
    yield "Postgres's own 2PC, a second", baseline
    # A shared machine changes speed, so the signature is timed beside every load.
    verify_timings = []
    with setup.network("speed") as network:

        def timed(*flags: object, mode: str = "digest") -> Json:
            verify_timings.append(setup.verify_microseconds())
            return flat_out(network, *flags, mode=mode)

        digest = timed()
        peak = digest["settled_per_second"]
        yield "digest, settled a second", peak
        yield "digest ÷ Postgres's own 2PC", peak / baseline
        yield "proposal bytes a transfer at full load", proposal_bytes_each(digest)
        for mode in ("receipt", "2pc"):
            yield f"{mode} ÷ digest", timed(mode=mode)["settled_per_second"] / peak
        same_shard = timed("--cross-shard", 0)["settled_per_second"]
        yield "largest validator under load, MiB", peak_mebibytes(network)

        for node in network.validators():
            if node["index"] == VALIDATORS - 1:
                network.kill(node)
        yield "one validator a shard dead ÷ healthy", timed()["settled_per_second"] / peak
    ceiling = len(os.sched_getaffinity(0)) * 1e6 / (VALIDATORS * statistics.median(verify_timings))
    yield "signature ceiling (formula), a second", ceiling
    yield "digest ÷ signature ceiling", peak / ceiling
    yield "same-shard ÷ signature ceiling", same_shard / ceiling


def latency(setup: Setup) -> Measures:
    with setup.network("latency") as network:
        idle_from = cpu_seconds(network)
        time.sleep(IDLE_SECONDS)
        yield "idle network, % of a core", (cpu_seconds(network) - idle_from) / IDLE_SECONDS * 100
        for report in load(network, "--transfers", 10_000, "--rate", 1_000, "--accounts", 10_000):
            for percentile in ("p50", "p99"):
                yield f"{report['mode']} {percentile} at 1,000/s, ms", report["latency_ms"][percentile]
        yield "reconciliations in one round trip at 1,000/s", one_round_trip_share(network)


def overload(setup: Setup) -> Measures:
    with setup.network("overload") as network:
        peak = flat_out(network)["settled_per_second"]
        flags = ["--mode", "digest", "--rate", round(10 * peak), "--duration", "10s", "--accounts", 10_000]
        [flood] = load(network, *flags)
        yield "ten times the peak rate ÷ peak", flood["settled_per_second"] / peak
        yield "refusals at ten times the peak", sum(flood["refusals"].values())
        yield "largest validator at ten times the peak, MiB", peak_mebibytes(network)


def wire(setup: Setup) -> Measures:
    with setup.network("wire") as network:
        flags = ["--mode", "receipt,digest", "--transfers", 1_000, "--rate", "burst", "--workload", "one-way"]
        runs = load(network, *flags)
        receipt, digest = (report["wire"] for report in runs)
        yield "proposal bytes a transfer when pools agree", proposal_bytes_each(runs[1])
        yield "bytes after finality, digest ÷ receipt", digest["bytes_after_finality"] / receipt["bytes_after_finality"]
        yield "all wire bytes, digest ÷ receipt", digest["bytes"] / receipt["bytes"]


def steady_cost(network: Network, rate: int) -> tuple[float, float]:
    """CPU seconds a transfer and items a batch, in the middle of a load, which leaves out its set-up."""

    def reading() -> list[float]:
        samples = scrape(network.gateway)
        carried = [samples[f'proxima_lane_{unit}_total{{mode="digest"}}'] for unit in ("items", "batches")]
        return [cpu_seconds(network), *carried]

    flags = ["--mode", "digest", "--rate", rate, "--duration", f"{RING_SECONDS + 6}s", "--accounts", 10_000]
    with ThreadPoolExecutor() as background:
        loading = background.submit(load, network, *flags)
        network.wait_until("the first batches", lambda: reading()[1] >= rate or loading.done(), pause=POLL_SECONDS)
        before = reading()
        time.sleep(RING_SECONDS)
        cpu, items, batches = (after - earlier for after, earlier in zip(reading(), before, strict=True))
        loading.result()
    return cpu / items, items / batches


def ring(setup: Setup) -> Measures:
    """Every shard gets the same rate. One with two neighbours needs twice as long to fill a batch."""
    cost = {}
    for shards, interval in ((2, "750ms"), (8, "1500ms")):
        with setup.network(f"ring-{shards}", "--shards", str(shards), "--block-interval", interval) as network:
            cost[shards], batch_items = steady_cost(network, RING_RATE_PER_SHARD * shards)
            yield f"items a batch on {shards} shards", batch_items
    yield "CPU a transfer, 8 shards ÷ 2", cost[8] / cost[2]


def million(setup: Setup) -> Measures:
    with setup.network("million") as network:
        first = flat_out(network)["settled_per_second"]
        yield "largest validator after 100,000, MiB", peak_mebibytes(network)
        flat_out(network, transfers=1_000_000 - FULL_LOAD)
        yield "after 1,000,000 ÷ first 100,000", flat_out(network)["settled_per_second"] / first
        yield "largest validator after 1,100,000, MiB", peak_mebibytes(network)
        yield "reconciliations in one round trip at full load", one_round_trip_share(network)
        node = network.validators()[1]
        network.kill(node)
        network.wait_until("the validator to end", lambda: not Path(f"/proc/{node['pid']}").exists())
        started = time.monotonic()
        network.restart(node)
        network.wait_until("the validator", lambda: answers(f"{node['api']}/readyz"), pause=POLL_SECONDS)
        yield "restart with 1,000,000 stored, s", time.monotonic() - started


def liars(setup: Setup) -> Measures:
    """Each strategy gets a new network, and is held against the healthy ones before and after it."""
    numbers = itertools.count()

    def settled_per_second(*flags: str) -> float:
        with setup.network(f"liars-{next(numbers)}", *flags) as network:
            # Both commands fail if a transfer is lost or the audit finds a fault.
            report = flat_out(network)
            network.run("audit", timeout=None)
        expect(report["settled"] == FULL_LOAD, f"{report['settled']} of {FULL_LOAD} transfers settled under {flags}")
        return float(report["settled_per_second"])

    before = settled_per_second()
    for first in range(0, len(ABUSES), ABUSES_BETWEEN_HEALTHY_RUNS):
        group = ABUSES[first : first + ABUSES_BETWEEN_HEALTHY_RUNS]
        abused = {name: settled_per_second("--byzantine", "1", "--strategy", name) for name in group}
        after = settled_per_second()
        yield "healthy, settled a second", after
        for name, rate in abused.items():
            yield f"{name} ÷ healthy", rate / statistics.mean((before, after))
        before = after


TRIALS: dict[str, Callable[[Setup], Measures]] = {
    trial.__name__: trial
    for trial in (
        *(throughput, modes, medians, mesh, accounts),
        *(speed, latency, overload, wire, ring, million, liars),
        *(pruning, retention, rejoin, snapshot),
        *(distance, coded, narrow, backlog, model),
    )
}
