"""Checks that need no network. They stand in for Grafana, which the tests do not run."""

import itertools
import json
import re
import tempfile

from grafana import generate

from ..commands import ROOT, Json, expect, expect_equal, run
from ..tools import from_prometheus
from .monitored import SCRAPE_SECONDS

GRAFANA = ROOT / "grafana"
MANUAL = ROOT / "docs" / "monitoring.md"
# Identifiers from Grafana's list of units. It shows any other as a literal suffix.
UNITS = {"none", "short", "locale", "s", "cps", "reqps", "percentunit", "bytes", "binBps"}
BUILT_IN_VARIABLES = {"__range", "__interval", "__rate_interval"}


def dashboards() -> list[Json]:
    paths = sorted(generate.DIRECTORY.iterdir())
    return [json.loads(path.read_text(encoding="utf-8")) for path in paths]


def panels(dashboard: Json | None = None) -> list[Json]:
    """Those with queries, of one dashboard or of all."""
    chosen = [dashboard] if dashboard else dashboards()
    return [panel for each in chosen for panel in each["panels"] if panel["type"] != "row"]


def alerts() -> dict[str, str]:
    """Each alert's expression, by its name."""
    text = (GRAFANA / "alerts.yml").read_text(encoding="utf-8")
    found = dict(re.findall(r"- alert: (\w+)\s+expr: \|?(.+?)\n +(?:for|labels):", text, re.DOTALL))
    expect_equal("alerts understood", len(found), text.count("- alert:"))
    return found


def nodes_down(network: str) -> str:
    [panel] = [each for each in panels() if each["title"] == "Nodes down"]
    return panel["targets"][0]["expr"].replace("$network", network)


def dashboards_match_their_source() -> None:
    stored = {path.name: path.read_text(encoding="utf-8") for path in generate.DIRECTORY.iterdir()}
    expect(stored == generate.files(), "run scripts/make-dashboards")


def every_panel_has_a_unit_and_a_description() -> str:
    for panel in panels():
        expect(panel["description"].strip(), f"{panel['title']} has no description")
        unit = panel["fieldConfig"]["defaults"]["unit"]
        expect(unit in UNITS, f"{panel['title']} has the unknown unit {unit}")
    return f"{len(panels())} panels"


def every_query_uses_the_datasource_variable() -> None:
    for dashboard in dashboards():
        expect("__inputs" not in dashboard, f"{dashboard['title']} has __inputs")
        variables = dashboard["templating"]["list"]
        sources = [(it["name"], it["query"]) for it in variables if it["type"] == "datasource"]
        expect_equal("datasource variables", sources, [("datasource", "prometheus")])
        users = [each for each in variables if each["type"] == "query"]
        for panel in panels(dashboard):
            users += [panel, *panel["targets"]]
        for user in users:
            wanted = {"type": "prometheus", "uid": "${datasource}"}
            expect_equal(f"a datasource in {dashboard['title']}", user["datasource"], wanted)


def variables_are_declared_and_used() -> None:
    for dashboard in dashboards():
        declared = {each["name"] for each in dashboard["templating"]["list"]}
        used = set(re.findall(r"\$\{?(\w+)", json.dumps(dashboard["panels"])))
        expect_equal(f"variables of {dashboard['title']}", used - BUILT_IN_VARIABLES, declared)


def identifiers_are_unique() -> None:
    groups = [[each["uid"] for each in dashboards()], [each["title"] for each in panels()]]
    groups += [[panel["id"] for panel in each["panels"]] for each in dashboards()]
    groups += [[target["refId"] for target in panel["targets"]] for panel in panels()]
    for group in groups:
        expect(len(set(group)) == len(group), f"a repeat in {group}")


def panels_fit_the_grid_and_do_not_overlap() -> None:
    for dashboard in dashboards():
        taken: set[tuple[int, int]] = set()
        for panel in dashboard["panels"]:
            x, y, width, height = (panel["gridPos"][key] for key in "xywh")
            cells = set(itertools.product(range(x, x + width), range(y, y + height)))
            expect(cells and 0 <= x <= 24 - width and y >= 0, f"{panel['title']} is off the grid")
            expect(not cells & taken, f"{panel['title']} overlaps another panel")
            taken |= cells


def rules_keep_networks_apart() -> None:
    for name, expression in alerts().items():
        groupings = re.findall(r"\b(?:by|on) \((\w*)|\b(?:sum|max|min|count|quantile)\(", expression)
        expect(set(groupings) <= {"network"}, f"{name} groups or joins without `network`")


def rules_are_valid() -> None:
    run(from_prometheus("promtool"), "check", "rules", GRAFANA / "alerts.yml")


def rules_fire_when_they_should_and_only_then() -> str:
    cases = GRAFANA / "alerts.test.yml"
    run(from_prometheus("promtool"), "test", "rules", cases)
    text = cases.read_text(encoding="utf-8")
    firing = re.findall(r"alertname: (\w+)\s+eval_time: \w+\s+exp_alerts:", text)
    silent = re.findall(r"\{alertname: (\w+), eval_time: \w+\}", text)
    expect_equal("alerts with both kinds of case", set(firing) & set(silent), set(alerts()))
    return f"{len(alerts())} alerts"


def nodes_down_counts_pods_that_are_gone() -> None:
    """Of two coordinators and a validator, one more goes each minute. At first a third coordinator runs."""
    series = {
        'proxima:nodes:wanted{network="n", role="coordinator"}': "2x4",
        'proxima:nodes:wanted{network="n", role="validator"}': "1x4",
        'proxima:nodes:wanted{network="other", role="validator"}': "9x4",
    }
    for minutes, role in enumerate(["coordinator"] * 3 + ["validator"], 1):
        node, values = f'network="n", instance="{minutes}"', "1 " * minutes + "stale"
        series |= {f'proxima_node_info{{{node}, role="{role}"}}': values, f'up{{{node}, job="proxima"}}': values}
    case = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [
            {"expr": nodes_down("n"), "eval_time": f"{minute}m", "exp_samples": [{"labels": "{}", "value": down}]}
            for minute, down in enumerate([0, 0, 1, 2, 3])
        ],
    }
    with tempfile.NamedTemporaryFile("w") as file:
        print(json.dumps({"tests": [case]}), file=file, flush=True)
        run(from_prometheus("promtool"), "test", "rules", file.name)


def every_alert_has_a_runbook_entry() -> None:
    entries = re.findall(r"^### (Proxima\w+)$", MANUAL.read_text(encoding="utf-8"), re.MULTILINE)
    expect_equal("runbook entries", entries, list(alerts()))


def the_datasource_has_the_scrape_interval() -> None:
    text = (GRAFANA / "provisioning/datasources/prometheus.yml").read_text(encoding="utf-8")
    expect_equal("timeInterval", re.findall(r"timeInterval: (\w+)", text), [f"{SCRAPE_SECONDS}s"])


CHECKS = [
    dashboards_match_their_source,
    every_panel_has_a_unit_and_a_description,
    every_query_uses_the_datasource_variable,
    variables_are_declared_and_used,
    identifiers_are_unique,
    panels_fit_the_grid_and_do_not_overlap,
    rules_keep_networks_apart,
    rules_are_valid,
    rules_fire_when_they_should_and_only_then,
    nodes_down_counts_pods_that_are_gone,
    every_alert_has_a_runbook_entry,
    the_datasource_has_the_scrape_interval,
]
