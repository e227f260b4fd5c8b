"""The trials of snapshots, state sync and pruning."""

import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from .commands import Json, expect
from .measuring import FULL_LOAD, Measures, Setup, flat_out, load
from .network import Network
from .prometheus import scrape
from .web import answers

POLL_SECONDS = 0.01
WINDOW_BLOCKS = 128
# Ten windows take about 85 s, and the load must outlast them on a slower machine too.
GROWTH_SECONDS = 140
# At full load this is a few seconds, so a load of 400,000 prunes for most of its time.
FULL_LOAD_WINDOW_BLOCKS = 16
# A wipe that meets the validator's own turn to lead costs a view change, so a median needs several.
WIPES = 9
# An empty validator replays a chain whose newest snapshot is no higher than this.
SHORT_CHAIN_BLOCKS = 16


def gauge(nodes: list[Json], name: str, combine: Callable[[list[float]], float] = sum) -> float:
    return combine([scrape(node["api"])[f"proxima_{name}"] for node in nodes])


@contextmanager
def under_load(network: Network, *flags: object) -> Iterator[None]:
    """The body runs beside a load, which must outlast it and lose nothing."""
    with ThreadPoolExecutor() as background:
        loading = background.submit(load, network, "--mode", "digest", *flags)
        yield
        expect(not loading.done(), "the load ended before the measurement")
        loading.result()


def growth(network: Network) -> tuple[float, float]:
    """The validators' stores together after two windows and after ten, in MiB."""
    sizes, nodes = [], network.validators()

    def wait_for(height: int) -> None:
        def is_reached() -> bool:
            return gauge(nodes[::4], "height", min) >= height

        network.wait_until(f"block {height}", is_reached, pause=0.1, seconds=GROWTH_SECONDS)

    with under_load(network, "--rate", 1_000, "--duration", f"{GROWTH_SECONDS}s", "--accounts", 1_000):
        for windows in (2, 10):
            wait_for(windows * WINDOW_BLOCKS)
            sizes.append(gauge(nodes, "store_bytes") / 2**20)
    return sizes[0], sizes[1]


def pruning(setup: Setup) -> Measures:
    flags = ("--retain-blocks", str(WINDOW_BLOCKS), "--block-interval", "30ms")
    for store, starting in (
        ("Postgres", setup.network("pruned", *flags)),
        ("SQLite", setup.embedded_network("pruned-embedded", *flags)),
    ):
        with starting as network:
            early, late = growth(network)
        yield f"stores after two windows on {store}, MiB", early
        yield f"stores after ten windows ÷ two, on {store}", late / early


def retention(setup: Setup) -> Measures:
    """Each runs both first and last, so that a drift favours neither."""
    rates = {"all": 0.0, str(FULL_LOAD_WINDOW_BLOCKS): 0.0}
    for number, kept in enumerate([*rates, *reversed(rates)]):
        with setup.network(f"retention-{number}", "--retain-blocks", kept) as network:
            rates[kept] += flat_out(network, transfers=4 * FULL_LOAD)["settled_per_second"]
            has_pruned = gauge(network.validators(), "oldest_block", min) > 1
            expect(has_pruned == (kept != "all"), f"with --retain-blocks {kept}, pruning was {has_pruned}")
    yield "throughput with retention ÷ without", rates[str(FULL_LOAD_WINDOW_BLOCKS)] / rates["all"]


def seconds_to_rejoin(setup: Setup, network: Network, node: Json) -> float:
    """From starting a validator on an empty store until it votes."""
    if answers(f"{node['api']}/healthz"):
        network.kill(node)
    network.wait_until("the validator to end", lambda: not answers(f"{node['api']}/healthz"))
    schema = f"proxima_{network.run('status')['chain_id'][:24]}_s{node['shard']}_v{node['index']}"
    setup.postgres("psql", setup.database_url(), script=f"DROP SCHEMA {schema} CASCADE")
    started = time.monotonic()
    network.restart(node)
    network.wait_until("the validator", lambda: answers(f"{node['api']}/readyz"), pause=POLL_SECONDS)
    seconds = time.monotonic() - started
    expect(gauge([node], "state_syncs_total") >= 1, "it did not join from a snapshot")
    return seconds


def rejoin(setup: Setup) -> Measures:
    medians = []
    with setup.network("rejoin", "--retain-blocks", "1024") as network:
        for transfers, total in ((FULL_LOAD, "100,000"), (9 * FULL_LOAD, "1,000,000")):
            flat_out(network, transfers=transfers)
            network.wait_until(
                "a snapshot", lambda: gauge(network.validators(), "snapshot_height", min) > SHORT_CHAIN_BLOCKS
            )
            with under_load(network, "--rate", 200, "--duration", "25s", "--accounts", 100):
                time.sleep(1)
                node = network.validators()[1]
                medians.append(statistics.median(seconds_to_rejoin(setup, network, node) for _ in range(WIPES)))
            yield f"a wiped validator ready after {total}, s", medians[-1]
    yield "a wiped validator ready after 1,000,000 ÷ after 100,000", medians[1] / medians[0]


def snapshot(setup: Setup) -> Measures:
    """One shard has all the accounts. A view change is counted from when the wiped validator is back."""
    with setup.network("snapshot", "--shards", "1", "--retain-blocks", "256") as network:
        load(network, "--mode", "digest", "--transfers", 1_000, "--rate", "max", "--accounts", 1_000_000)
        node, peers = network.validators()[1], network.validators()[::2]
        with under_load(network, "--rate", 1_000, "--duration", "45s", "--accounts", 1_000):
            height, changes = gauge(peers, "height", max), gauge(peers, "view_changes_total")
            built = [gauge(peers, f"snapshot_build_seconds_{it}") for it in ("sum", "count")]
            network.wait_until("a snapshot", lambda: gauge(peers, "snapshot_height", min) > height)
            seconds, count = (
                gauge(peers, f"snapshot_build_seconds_{it}") - then
                for it, then in zip(("sum", "count"), built, strict=True)
            )
            yield "building a snapshot of 1,000,000 accounts, s", seconds / count
            yield "view changes while it is made", gauge(peers, "view_changes_total") - changes

            # A dead leader costs a view change or two, which are not the snapshot's doing.
            network.kill(node)
            benched_by = gauge(peers, "height", max) + 3 * len(network.validators())
            network.wait_until("its turn to be passed over", lambda: gauge(peers, "height", min) > benched_by)
            changes = gauge(peers, "view_changes_total")
            yield "a wiped validator ready with 1,000,000 accounts, s", seconds_to_rejoin(setup, network, node)
            yield "view changes while it is fetched", gauge(peers, "view_changes_total") - changes
