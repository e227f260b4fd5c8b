"""Checks against a Prometheus that has scraped one load. The last ones disturb the network."""

import math
import re
import time
import urllib.error
import urllib.request
from collections import Counter

from grafana.generate import compare

from ..commands import Failure, Json, attempt, expect, expect_equal
from ..web import fetch
from .monitored import SCRAPE_SECONDS, SHARDS, TRANSFERS, TWIN, VALIDATORS, MonitoredNetwork
from .test_files import alerts, dashboards, nodes_down, panels

Table = dict[str, dict[str, float]]
HISTOGRAM_SUFFIX = r"_(bucket|sum|count)$"


def read_table(live: MonitoredNetwork, title: str, **variables: str) -> Table:
    """A table panel's cells by mode and heading, joined and named as its transformations say."""
    panel = next(each for each in panels() if each["title"] == title)
    headings = panel["transformations"][-1]["options"]["renameByName"]
    rows: Table = {}
    for target in panel["targets"]:
        for cell in live.ask(target, **variables):
            expect_equal("the labels to join on", list(cell["metric"]), ["mode"])
            row = rows.setdefault(cell["metric"]["mode"], {})
            row[headings[f"Value #{target['refId']}"]] = float(cell["value"][1])
    return rows


def paper_table_of(*reports: dict[str, Json]) -> Table:
    rows = {mode: Counter[str]() for mode in compare.OWN_PURPOSES}
    for mode, run in (item for report in reports for item in report.items()):
        rows[mode].update(
            Transfers=run["cross_shard"],
            Batches=run["batches"],
            Messages=run["paper"]["messages"],
            Across=run["paper"]["cross_shard_messages"],
            Bytes=run["paper"]["bytes"],
        )
        if mode == "digest":
            rows[mode].update(Conflicts=run["conflicts"])
    return {mode: dict(row) for mode, row in rows.items()}


def alerts_due(live: MonitoredNetwork) -> set[str]:
    """Those whose condition holds now, however briefly."""
    return {name for name, expression in alerts().items() if live.prometheus.instant(expression)}


def cause_a_refusal(gateway: str) -> None:
    """The panel of refusals shows only the codes that occur."""
    try:
        fetch(urllib.request.Request(f"{gateway}/v1/transfers", b"{", {"Content-Type": "application/json"}))
    except urllib.error.HTTPError as error:
        expect_equal("the status for malformed JSON", error.code, 400)
    else:
        raise Failure("malformed JSON was accepted")


def prometheus_scrapes_a_loaded_network(live: MonitoredNetwork) -> str:
    """The other checks read what this one records."""
    expect_equal("nodes", len(live.network.nodes), SHARDS * VALIDATORS + 1)
    live.wait_for_scrapes()
    live.first_series = live.prometheus.series()
    cause_a_refusal(live.network.gateway)
    live.runs = live.load(TRANSFERS)
    return f"{SHARDS} shards of {VALIDATORS}, {TRANSFERS} transfers in each mode"


def up_wrote_the_scrape_interval(live: MonitoredNetwork) -> None:
    text = (live.network.directory / "prometheus.yml").read_text()
    expect_equal("intervals", re.findall(r"scrape_interval: (\w+)", text), [f"{SCRAPE_SECONDS}s"])


def every_query_returns_numbers_with_its_legend_labels(live: MonitoredNetwork) -> str:
    queries = [(panel["title"], target) for panel in panels() for target in panel["targets"]]
    faults = []
    for title, target in queries:
        legend = target.get("legendFormat", "")
        found = live.ask(target)
        values = [float(value) for each in found for _, value in each["values"]]
        names = re.findall(r"\{\{(\w+)\}\}", legend)
        legends = [tuple(each["metric"].get(name) for name in names) for each in found]
        if not values or not all(map(math.isfinite, values)):
            faults.append(f"{title} {legend} has no data, or NaN")
        elif legend and (len(set(legends)) < len(legends) or any(None in it for it in legends)):
            faults.append(f"{title} {legend} does not name each of its series")
    expect(not faults, "; ".join(faults))
    return f"{len(queries)} queries"


def choices_of(live: MonitoredNetwork, name: str) -> set[str]:
    variables = [each for dashboard in dashboards() for each in dashboard["templating"]["list"]]
    [query] = {each["query"] for each in variables if each["name"] == name}
    selector, label = re.findall(r"^label_values\((.+), (\w+)\)$", query)[0]
    return {each[label] for each in live.prometheus.series(selector.replace("$network", live.name))}


def the_network_variable_lists_and_selects_networks(live: MonitoredNetwork) -> None:
    expect_equal("networks", choices_of(live, "network"), {live.name, TWIN})
    for panel in panels():
        for target in panel["targets"]:
            expect_equal(f"{panel['title']} of a network that is not there", live.ask(target, network="none"), [])


def the_shard_variable_lists_and_selects_shards(live: MonitoredNetwork) -> None:
    expect_equal("shards", choices_of(live, "shard"), {str(shard) for shard in range(SHARDS)})
    for panel in panels(next(each for each in dashboards() if each["uid"] == "proxima-consensus")):
        for target in panel["targets"]:
            shown = {each["metric"]["shard"] for each in live.ask(target, shard="1")}
            expect_equal(f"shards in {panel['title']}", shown, {"1"})


def every_metric_named_exists(live: MonitoredNetwork) -> str:
    queries = [*alerts().values(), *(it["expr"] for panel in panels() for it in panel["targets"])]
    selectors = set(
        re.findall(
            r"\b(?:proxima_\w+|process_\w+|up\b)(?:\{[^}$]*\})?", " ".join(queries).replace("$network", live.name)
        )
    )
    expect_equal("without series", [each for each in selectors if not live.prometheus.series(each)], [])
    return f"{len(selectors)} selectors"


def the_reference_lists_every_metric(live: MonitoredNetwork) -> str:
    names = {re.sub(HISTOGRAM_SUFFIX, "", each["__name__"]) for each in live.prometheus.series()}
    listed = set(re.findall(r"\w+", attempt(live.network.binary, "reference", "metrics").stdout))
    expect_equal("unlisted", names - listed, set())
    return f"{len(names)} families"


def every_series_was_exported_from_the_start(live: MonitoredNetwork) -> None:
    first = {frozenset(each.items()) for each in live.first_series}
    expect_equal("new", [each for each in live.prometheus.series() if frozenset(each.items()) not in first], [])


def the_paper_table_equals_the_report(live: MonitoredNetwork) -> str:
    shown = read_table(live, compare.PAPER_TABLE)
    expect_equal("the table", shown, paper_table_of(live.runs))
    return ", ".join(f"{mode} {row['Messages']:.0f} messages" for mode, row in shown.items())


def the_wire_table_equals_the_report(live: MonitoredNetwork) -> None:
    shown = read_table(live, compare.WIRE_TABLE)
    shared = 0
    for mode, run in live.runs.items():
        sent = Counter(run["wire"]["bytes_by_purpose"])
        late = sum(sent[purpose] for purpose in compare.AFTER_FINALITY)
        expect_equal(f"{mode}, all after finality", late, run["wire"]["bytes_after_finality"])
        own = compare.OWN_PURPOSES[mode]
        own_bytes = sum(sent[purpose] for purpose in own)
        own_late = sum(sent[purpose] for purpose in own if purpose in compare.AFTER_FINALITY)
        expect_equal(f"{mode} bytes", shown[mode]["Bytes"], own_bytes)
        expect_equal(f"{mode} after finality", shown[mode]["Bytes after finality"], own_late)
        shared += run["wire"]["bytes"] - own_bytes
    # The table also has the funding, and the polls between runs.
    expect(shown["shared"]["Bytes"] >= shared, f"{shown['shared']} lacks some of {shared} bytes")


def the_projection_matches_the_paper(live: MonitoredNetwork) -> None:
    own_size = read_table(live, compare.PROJECTED_TABLE, validators=str(VALIDATORS))
    for mode, run in live.runs.items():
        expect_equal(f"{mode} at its own size", own_size[mode]["Messages"], run["paper"]["messages"])
        expect_equal(f"{mode} bytes", own_size[mode]["KiB"] * 1024, run["paper"]["bytes"])
    expect_projection_to_100(live)


def expect_projection_to_100(live: MonitoredNetwork) -> None:
    """The paper's table. Its digest row is for one batch and 50 conflicts, unlike this load."""
    shown = read_table(live, compare.PROJECTED_TABLE)
    for mode, figures in {
        "2pc": (404_000, 4_000, 37_750),
        "receipt": (101_000, 1_000, 12_625),
    }.items():
        row = shown[mode]
        expect_equal(mode, (row["Messages"], row["Across"], row["KiB"]), figures)
        expect_equal(f"{mode} a transfer", row["Messages a transfer"], figures[0] / TRANSFERS)


def a_shard_counts_once_in_throughput(live: MonitoredNetwork) -> None:
    """No 2pc transfer funds or warms up, so the area under that line is the run's transfers."""
    panel = next(each for each in panels() if each["title"] == "Settled a second")
    line = next(each for each in live.ask(panel["targets"][0]) if each["metric"]["mode"] == "2pc")
    area = sum(float(value) for _, value in line["values"]) * SCRAPE_SECONDS
    # A rate is an estimate. Summing over the validators would give four times as much.
    expect(TRANSFERS / 2 < area < TRANSFERS * 2, f"the area is {area}, for {TRANSFERS} transfers")


def a_healthy_idle_network_raises_no_alert(live: MonitoredNetwork) -> None:
    live.wait_until("every alert's condition to be false", lambda: not alerts_due(live))


def dead_nodes_raise_alerts_and_restarts_lose_no_counts(live: MonitoredNetwork) -> None:
    victims = [live.network.with_role(role)[0] for role in ("validator", "coordinator")]
    for node in victims:
        live.network.kill(node)
    live.wait_until("two dead nodes", lambda: live.prometheus.instant('count(up{job="proxima"} == 0) == 2 * 2'))
    expect_equal("alerts", alerts_due(live), {"ProximaValidatorAbsent", "ProximaNodeDown", "ProximaNoCoordinator"})
    expect_equal("nodes down", [each["value"][1] for each in live.prometheus.instant(nodes_down(live.name))], ["2"])
    expect_equal("while dead", read_table(live, compare.PAPER_TABLE), paper_table_of(live.runs))
    expect_projection_to_100(live)
    for node in victims:
        live.network.restart(node)
    live.wait_for_scrapes()
    began = time.time()
    second = live.load(100)
    both = paper_table_of(live.runs, second)
    expect_equal("after a second load", read_table(live, compare.PAPER_TABLE), both)
    # The range starts one step early, as the clock moves on while the columns are read.
    since = f"{math.ceil(time.time() - began) + SCRAPE_SECONDS}s"
    latest = read_table(live, compare.PAPER_TABLE, __range=since)
    expect_equal("in a range that has only the second", latest, paper_table_of(second))


CHECKS = [
    up_wrote_the_scrape_interval,
    every_query_returns_numbers_with_its_legend_labels,
    the_network_variable_lists_and_selects_networks,
    the_shard_variable_lists_and_selects_shards,
    every_metric_named_exists,
    the_reference_lists_every_metric,
    every_series_was_exported_from_the_start,
    the_paper_table_equals_the_report,
    the_wire_table_equals_the_report,
    the_projection_matches_the_paper,
    a_shard_counts_once_in_throughput,
    a_healthy_idle_network_raises_no_alert,
    dead_nodes_raise_alerts_and_restarts_lose_no_counts,
]
