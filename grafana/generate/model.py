"""The panels, variables and layout that the dashboards share, on Grafana's own builders."""

from typing import TypeVar

from grafana_foundation_sdk.builders import common as options
from grafana_foundation_sdk.builders import dashboard as builders
from grafana_foundation_sdk.builders import prometheus, timeseries
from grafana_foundation_sdk.builders import stat as stats
from grafana_foundation_sdk.builders import table as tables
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.prometheus import PromQueryFormat, QueryEditorMode

from .promql import VALIDATORS, in_chosen_network

Dashboard = builders.Dashboard
Panel = timeseries.Panel | stats.Panel | tables.Panel
AnyPanel = TypeVar("AnyPanel", timeseries.Panel, stats.Panel, tables.Panel)
Variable = Builder[models.VariableModel]

DATASOURCE = common.DataSourceRef(type_val="prometheus", uid="${datasource}")
GRID_WIDTH = 24
# These set a table's $__interval: one scrape for a range of up to an hour, and coarser beyond.
SCRAPE_INTERVAL = "5s"
STEPS_IN_RANGE = 1000
MODE_COLORS = {"2pc": "orange", "receipt": "blue", "digest": "green"}


def chart(title: str, unit: str, description: str, series: dict[str, str]) -> Panel:
    """Lines over time. `series` maps each legend to its query."""
    targets = [_target(query).range().legend_format(legend) for legend, query in series.items()]
    legend = options.VizLegendOptions().show_legend(True).display_mode(common.LegendDisplayMode.LIST)
    panel = (
        _panel(timeseries.Panel(), title, unit, description, targets)
        .height(8)
        .min(0)
        .color_scheme(_colors(models.FieldColorModeId.PALETTE_CLASSIC))
        .draw_style(common.GraphDrawStyle.LINE)
        .fill_opacity(8)
        .show_points(common.VisibilityMode.AUTO)
        .span_nulls(False)
        .legend(legend.placement(common.LegendPlacement.BOTTOM))
        .tooltip(options.VizTooltipOptions().mode(common.TooltipDisplayMode.MULTI).sort(common.SortOrder.DESCENDING))
    )
    if "{{mode}}" in series:
        for mode, color in MODE_COLORS.items():
            fixed = _colors(models.FieldColorModeId.FIXED).fixed_color(color).build()
            panel.override_by_name(mode, [models.DynamicConfigValue("color", fixed)])
    return panel


def stat(title: str, unit: str, description: str, query: str, red_from: float | None = None) -> Panel:
    """One number, as of the end of the time range."""
    steps = [models.Threshold(None, "text")]
    if red_from is not None:
        steps.append(models.Threshold(red_from, "red"))
    return (
        _panel(stats.Panel(), title, unit, description, [_target(query).instant()])
        .height(4)
        .no_value("no data")
        .color_scheme(_colors(models.FieldColorModeId.THRESHOLDS))
        .thresholds(builders.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps))
        .reduce_options(options.ReduceDataOptions().calcs(["lastNotNull"]).values(False))
        .color_mode(common.BigValueColorMode.VALUE)
        .graph_mode(common.BigValueGraphMode.NONE)
        .text_mode(common.BigValueTextMode.VALUE)
    )


def table(title: str, description: str, columns: dict[str, str]) -> Panel:
    """Unrounded numbers, a row for each mode. `columns` maps each heading to its query."""
    targets = [_target(query).instant().format(PromQueryFormat.TABLE) for query in columns.values()]
    names = {"mode": "Mode"} | {f"Value #{_letter(place)}": heading for place, heading in enumerate(columns)}
    organize = {
        "excludeByName": {"Time": True},
        "indexByName": {name: place for place, name in enumerate(["Time", *names])},
        "renameByName": names,
    }
    return (
        _panel(tables.Panel(), title, "locale", description, targets)
        .height(7)
        .interval(SCRAPE_INTERVAL)
        .max_data_points(STEPS_IN_RANGE)
        .with_transformation(models.DataTransformerConfig("merge", options={}))
        .with_transformation(models.DataTransformerConfig("organize", options=organize))
        .decimals(1)
        .no_value("-")
        .min_width(70)
        .show_header(True)
        .sort_by([options.TableSortByFieldState().display_name("Mode").desc(False)])
    )


def text_variable(name: str, label: str, description: str, value: str) -> Variable:
    current = models.VariableOption(selected=True, text=value, value=value)
    variable = builders.TextBoxVariable(name).label(label).description(description)
    return variable.default_value(value).current(current).options([current])


def shard_variable() -> Variable:
    return (
        _label_variable("shard", in_chosen_network(VALIDATORS))
        .sort(models.VariableSort.NUMERICAL_ASC)
        .multi(True)
        .include_all(True)
        .all_value(".+")
        .current(models.VariableOption(text=["All"], value=["$__all"]))
    )


def dashboard(
    name: str, title: str, description: str, variables: list[Variable], lines: list[str | list[Panel]]
) -> Dashboard:
    """Each of `lines` is a heading, or panels that share the width equally."""
    source = builders.DatasourceVariable("datasource").label("Data source").type("prometheus")
    network = _label_variable("network", "proxima_node_info").sort(models.VariableSort.ALPHABETICAL_ASC)
    others = builders.DashboardLink("Proxima").type(models.DashboardLinkType.DASHBOARDS).tags(["proxima"])
    board = (
        Dashboard(f"Proxima: {title}")
        .uid(f"proxima-{name}")
        .description(description)
        .tags(["proxima"])
        .editable()
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .timezone("browser")
        .time("now-15m", "now")
        .refresh("5s")
        .link(others.keep_time(True).include_vars(True))
        .variables([source, network, *variables])
    )
    count = 0
    for line in lines:
        if isinstance(line, str):
            count += 1
            board.with_row(builders.Row(line).id(count))
            continue
        assert GRID_WIDTH % len(line) == 0, "the builder starts a new line only after a full one"
        for panel in line:
            count += 1
            board.with_panel(panel.id(count).span(GRID_WIDTH // len(line)))
    return board


def _panel(panel: AnyPanel, title: str, unit: str, description: str, targets: list[prometheus.Dataquery]) -> AnyPanel:
    for place, target in enumerate(targets):
        panel.with_target(target.ref_id(_letter(place)))
    return panel.title(title).description(description).unit(unit).datasource(DATASOURCE)


def _target(query: str) -> prometheus.Dataquery:
    target = prometheus.Dataquery().datasource(DATASOURCE).editor_mode(QueryEditorMode.CODE)
    return target.expr(in_chosen_network(query))


def _letter(place: int) -> str:
    return chr(ord("A") + place)


def _colors(mode: models.FieldColorModeId) -> builders.FieldColor:
    return builders.FieldColor().mode(mode)


def _label_variable(label: str, selector: str) -> builders.QueryVariable:
    query = f"label_values({selector}, {label})"
    variable = builders.QueryVariable(label).label(label.title()).datasource(DATASOURCE)
    return variable.query(query).definition(query).refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
