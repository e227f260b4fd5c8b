"""The trials of scripts/bench that compare modes and delivery methods on long or narrow links."""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from .commands import Json
from .measuring import FIXED_INTERVAL, Measures, Setup, load
from .network import Network
from .prometheus import scrape

# For each delivery method, the modes that run beside it. A digest run is named by its method.
MODES_BY_DELIVERY = {"bloom": ("2pc", "receipt", "digest"), "coded": ("digest",)}
LINK_DELAY_MS = 150
# In this order, so that the share of hints both falls and rises by as much as it can.
HINT_SHARES = (1.0, 0.5, 0.95, 0.8, 0.5)
BACKLOG_SECONDS = 60
BACKLOG_WINDOW_SECONDS = 15


def name(mode: str, delivery: str) -> str:
    return delivery if mode == "digest" else mode


def steady(network: Network, mode: str, rate: int, seconds: int, *flags: object) -> Json:
    return load(network, "--mode", mode, "--rate", rate, "--duration", f"{seconds}s", *flags)[0]


def median_ms(report: Json) -> float:
    return float(report["latency_ms"]["p50"])


def distance(setup: Setup) -> Measures:
    """The link delays that a transfer waits for: what long links add to its median, over their delay."""
    for delivery, modes in MODES_BY_DELIVERY.items():
        medians = {}
        for delay_ms in (0, LINK_DELAY_MS):
            flags = ["--delivery", delivery, "--link-delay", f"{delay_ms}ms", *FIXED_INTERVAL]
            with setup.network(f"distance-{delivery}-{delay_ms}", *flags) as network:
                medians[delay_ms] = {mode: median_ms(steady(network, mode, 300, 10)) for mode in modes}
        for mode in modes:
            near, far = medians[0][mode], medians[LINK_DELAY_MS][mode]
            yield f"{name(mode, delivery)} p50 with no link delay, ms", near
            yield f"{name(mode, delivery)} p50 on {LINK_DELAY_MS} ms links, ms", far
            yield f"{name(mode, delivery)}, link delays added", (far - near) / LINK_DELAY_MS


def batches_and_round_trips(network: Network, share: float, seconds: int) -> tuple[float, float]:
    """Runs a load, and counts its digest batches, and those of them that needed a round trip."""
    before = scrape(network.gateway)
    steady(network, "digest", 500, seconds, "--propagation", share)
    after = scrape(network.gateway)
    series = [f'proxima_reconciliations_total{{round_trips="{trips}"}}' for trips in (0, 1, "more")]
    counts = [after[each] - before[each] for each in series]
    return sum(counts), sum(counts[1:])


def coded(setup: Setup) -> Measures:
    with setup.network("coded-bytes", "--delivery", "coded") as network:
        flags = ["--mode", "receipt,digest", "--transfers", 1_000, "--rate", "burst", "--workload", "one-way"]
        receipt, digest = (report["wire"]["bytes_after_finality"] for report in load(network, *flags))
        yield "bytes after finality, coded ÷ receipt, a lane's first batch", digest / receipt
    with setup.network("coded-steady", "--delivery", "coded", "--block-interval", "1s") as network:
        reports = [steady(network, mode, 1_000, 12, "--workload", "one-way") for mode in ("receipt", "digest")]
        receipt, digest = (report["wire"]["bytes_after_finality"] for report in reports)
        yield "bytes after finality, coded ÷ receipt, 1,000 a block", digest / receipt
    with setup.network("coded-shares", "--delivery", "coded", *FIXED_INTERVAL) as network:
        changing, settled = [], []
        for share in HINT_SHARES:
            changing.append(batches_and_round_trips(network, share, 1))
            settled.append(batches_and_round_trips(network, share, 10))
    yield "coded batches with a round trip in the second of a change, most", max(slow for _, slow in changing)
    yield "coded batches with no round trip in the next 10 s, least", min(1 - slow / all_ for all_, slow in settled)
    batches, slow = (sum(counts) for counts in zip(*changing, *settled, strict=True))
    yield "coded batches with no round trip, changes included", 1 - slow / batches


def narrow(setup: Setup) -> Measures:
    """One way, a destination proposes as each batch arrives. On a ring, it has blocks of its own to wait for."""
    medians = {}
    for mode, delivery in (("receipt", "bloom"), ("digest", "bloom"), ("digest", "coded")):
        flags = ["--delivery", delivery, "--link-bandwidth", "1Mbit", "--block-interval", "1s"]
        with setup.network(f"narrow-{name(mode, delivery)}", *flags) as network:
            for workload in ("one-way", "ring"):
                median = median_ms(steady(network, mode, 500, 12, "--workload", workload))
                medians[name(mode, delivery), workload] = median
                yield f"{name(mode, delivery)} p50 at 1 Mbit, {workload}, ms", median
    for (each, workload), median in medians.items():
        if each != "receipt":
            yield f"p50 at 1 Mbit, {workload}, {each} ÷ receipt", median / medians["receipt", workload]


def backlog_growth(network: Network, mode: str) -> tuple[float, float]:
    """A load's median, and its undelivered batches near its end against those near its start."""

    def undelivered() -> float:
        samples = scrape(network.gateway).items()
        return sum(value for series, value in samples if series.startswith("proxima_lane_undelivered_batches"))

    with ThreadPoolExecutor() as background:
        loading = background.submit(steady, network, mode, 300, BACKLOG_SECONDS)
        network.wait_until("the first batches", lambda: undelivered() > 0 or loading.done())
        each_second = []
        for _ in range(BACKLOG_SECONDS - 2):
            time.sleep(1)
            each_second.append(undelivered())
        median = median_ms(loading.result())
    # The first seconds fill the links.
    early, late = each_second[5:][:BACKLOG_WINDOW_SECONDS], each_second[-BACKLOG_WINDOW_SECONDS:]
    return median, statistics.mean(late) / statistics.mean(early)


def backlog(setup: Setup) -> Measures:
    for delivery, modes in MODES_BY_DELIVERY.items():
        flags = ["--delivery", delivery, "--link-delay", "300ms", *FIXED_INTERVAL]
        with setup.network(f"backlog-{delivery}", *flags) as network:
            for mode in modes:
                median, growth = backlog_growth(network, mode)
                yield f"{name(mode, delivery)} p50 on 300 ms links, ms", median
                yield f"{name(mode, delivery)} backlog on 300 ms links, end ÷ start", growth
