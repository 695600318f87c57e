"""Writes the Grafana dashboards into a folder. Edit this file and run `make generated`, not the JSON.

While a market moves between workers, two may show it. So every query takes `max` or `sum` over workers.
"""

import json
import sys
from pathlib import Path
from string import ascii_uppercase

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as look
from grafana_foundation_sdk.models import dashboard as model

Panel = stat.Panel | timeseries.Panel

SOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")
JOB = 'job="$job"'
MARKET = f'{JOB}, market="$market"'
MARKETS = f'{JOB}, market=~"$market"'
ROOT = f'{MARKET}, level="root", resource=~"$resource"'
UNITS = f'{MARKET}, level="business_unit", node=~"$unit", resource=~"$resource"'


def query(expression: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(SOURCE).expr(expression)


def number(title: str, about: str, expression: str, unit: str = "short", red: float | None = None) -> Panel:
    """It turns red at `red`."""
    steps = [model.Threshold(color="text")] + ([model.Threshold(value=red, color="red")] if red else [])
    panel = stat.Panel().title(title).description(about).datasource(SOURCE).unit(unit).span(4).height(4)
    return (
        panel.with_target(query(expression).instant().ref_id("A"))
        .graph_mode(look.BigValueGraphMode.NONE)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
    )


def chart(title: str, about: str, lines: dict[str, str], unit: str = "short", stack: bool = False) -> Panel:
    """`lines` maps each legend to its query."""
    legend = common.VizLegendOptions().show_legend(True).placement(look.LegendPlacement.BOTTOM)
    tooltip = common.VizTooltipOptions().mode(look.TooltipDisplayMode.MULTI).sort(look.SortOrder.DESCENDING)
    panel = (
        timeseries.Panel().title(title).description(about).datasource(SOURCE).unit(unit).span(12).height(8)
    )
    panel.min(0).legend(legend).tooltip(tooltip).line_interpolation(look.LineInterpolation.STEP_AFTER)
    if stack:
        panel.stacking(common.StackingConfig().mode(look.StackingMode.NORMAL)).fill_opacity(40)
    for letter, (name, expression) in zip(ascii_uppercase, lines.items(), strict=False):
        panel.with_target(query(expression).range().legend_format(name).ref_id(letter))
    return panel


def choice(name: str, label: str, series: str, many: bool = False) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(name).datasource(SOURCE).query(f"label_values({series}, {label})")
    variable.refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED).sort(model.VariableSort.ALPHABETICAL_ASC)
    if many:
        everything = model.VariableOption(selected=True, text="All", value="$__all")
        variable.multi(True).include_all(True).all_value(".*").current(everything)
    return variable


def board(name: str, choices: list[dashboard.QueryVariable], rows: dict[str, list[Panel]]) -> str:
    others = dashboard.DashboardLink("orgmarket").type(model.DashboardLinkType.DASHBOARDS).tags(["orgmarket"])
    builder = (
        dashboard.Dashboard(f"orgmarket: {name}")
        .uid(f"orgmarket-{name}")
        .tags(["orgmarket"])
        .time("now-30m", "now")
        .refresh("10s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.keep_time(True))
        .with_variable(dashboard.DatasourceVariable("datasource").type("prometheus"))
    )
    for variable in choice("job", "job", "orgmarket_ready"), *choices:
        builder.with_variable(variable)
    for row, (title, panels) in enumerate(rows.items(), 1):
        builder.with_row(dashboard.Row(title).id(100 * row))
        for place, panel in enumerate(panels, 1):
            builder.with_panel(panel.id(100 * row + place))
    return json.dumps(builder.build(), cls=JSONEncoder, indent=1, sort_keys=True) + "\n"


def market_board() -> str:
    def total(name: str) -> str:
        return f"max(orgmarket_market_{name}{{{MARKET}}})"

    def at_root(name: str) -> dict[str, str]:
        return {"{{resource}}": f"max by (resource) (orgmarket_{name}{{{ROOT}}})"}

    def by_unit(name: str) -> str:
        return f"sum by (node) (max by (node, resource) (orgmarket_{name}{{{UNITS}}}))"

    wanted = "What bids would take at no price. An unlimited bid counts as its grant."
    now = [
        number("Supply", "All that the market holds.", total("supply")),
        number("Demand", wanted, total("demand")),
        number("Granted", "To all bids.", total("granted")),
        number("Idle", "Supply that is behind no grant.", total("idle")),
        number("Last round", "Its age.", f"min(orgmarket_last_round_age_seconds{{{MARKET}}})", "s"),
        number(
            "Not shown",
            "Business units and resources beyond the bound on series. The totals include them.",
            f"sum(max by (kind) (orgmarket_omitted{{{MARKET}}}))",
        ),
    ]
    company = [
        chart("Price", "Credits for one chip at the root. A gap: nothing was on offer.", at_root("price")),
        chart(
            "Supply and demand",
            "Over all resources.",
            {name: total(name) for name in ("supply", "demand", "granted")},
        ),
        chart("Supply", "By physical resource, wherever it is held.", at_root("supply"), stack=True),
        chart("Idle", "By physical resource.", at_root("idle"), stack=True),
        chart("Demand", wanted, at_root("demand"), stack=True),
        chart("Granted", "By the resource that was asked for.", at_root("granted"), stack=True),
        chart(
            "Chips moved in 5 minutes",
            "Chips that changed hands, whether taken from their holder or released.",
            {"moved": f"sum(increase(orgmarket_chips_moved_total{{{MARKET}}}[5m]))"},
        ),
        chart(
            "What limits bids",
            "A bid that is limited by its cap has all that it asked for.",
            {"{{limited_by}}": f"max by (limited_by) (orgmarket_bids{{{MARKET}}})"},
            stack=True,
        ),
    ]
    units = [
        chart(
            "Granted by unit", "To the unit and all below it.", {"{{node}}": by_unit("granted")}, stack=True
        ),
        chart(
            "Demand met by unit",
            "Granted, as a share of demand.",
            {"{{node}}": f"{by_unit('granted')} / ({by_unit('demand')} > 0)"},
            "percentunit",
        ),
        chart(
            "Price by unit",
            "A unit's own supply can bring its price below the root's.",
            {"{{node}}: {{resource}}": f"max by (node, resource) (orgmarket_price{{{UNITS}}})"},
        ),
        chart(
            "Exclusive supply by unit",
            "Held in the unit, and of no use to any other.",
            {"{{node}}": by_unit("supply"), "{{node}}: idle": by_unit("idle")},
        ),
    ]

    def credits(name: str) -> str:
        return f'max by (node) (orgmarket_{name}_credits{{{MARKET}, level="business_unit", node=~"$unit"}})'

    plan = [
        chart(
            "Used and granted",
            "Use is what the scheduler reports.",
            {name: total(name) for name in ("granted", "used", "guaranteed")},
        ),
        chart(
            "Grant in use, by unit",
            "Over 100%: it borrows.",
            {"{{node}}": f"{by_unit('used')} / ({by_unit('granted')} > 0)"},
            "percentunit",
        ),
        chart("Savings by unit", "The credits that its teams have saved.", {"{{node}}": credits("balance")}),
        chart(
            "Income and charge by unit",
            "Credits a minute.",
            {f"{{{{node}}}}: {name}": credits(name) for name in ("income", "charge")},
        ),
        chart(
            "Guaranteed, but not there",
            "Chips of guarantees that supply cannot cover.",
            {"lacking": f"max(orgmarket_guarantee_shortfall{{{MARKET}}})"},
        ),
        chart(
            "Under notice",
            "Chips that teams keep only until their notice ends.",
            {"kept": f"max(orgmarket_under_notice{{{MARKET}}})"},
        ),
    ]
    choices = [
        choice("market", "market", f"orgmarket_last_round_number{{{JOB}}}"),
        choice("resource", "resource", f'orgmarket_supply{{{MARKET}, level="root"}}', many=True),
        choice("unit", "node", f'orgmarket_supply{{{MARKET}, level="business_unit"}}', many=True),
    ]
    rows = {"Now": now, "The company": company, "Business units": units, "The plan": plan}
    return board("market", choices, rows | {"The connector": connector_row()})


def connector_row() -> list[Panel]:
    """A connector is scraped under a job of its own, and only one of its copies is in charge."""

    def series(name: str, where: str = "") -> str:
        return f'orgmarket_connector_{name}{{market="$market"{where and ", "}{where}}}'

    def age(name: str) -> str:
        return f"time() - max({series(f'{name}_timestamp_seconds')} > 0)"

    def recent(outcome: str) -> str:
        where = f'outcome="{outcome}"'
        return f"sum by (kind) (increase({series('actions_total', where)}[5m]))"

    blocked = series("open_actions", 'kind="blocked"')
    standing = series("holding", 'why!="standby"')
    return [
        number("Copies", "The connectors that answer.", f"count({series('following')})"),
        number("Applying", "1 with --apply, and 0 in a dry run.", f"max({series('applying')})"),
        number("Last read", "The age of the last whole read of the cluster.", age("read"), "s", red=300),
        number("Last followed", "The age of the last pass that did all.", age("followed"), "s", red=300),
        number("Blocked jobs", "Within their grants, and with no chips.", f"max({blocked})", red=1),
        number("Pass", "What the last one took.", f"max({series('pass_seconds')})", "s"),
        chart(
            "Changes in 5 minutes",
            "Made to the scheduler. A stop takes chips from a running job.",
            {"{{kind}}": recent("done"), "failed": f"sum({recent('failed')})"},
        ),
        chart(
            "Changes not made",
            "What a dry run would do now, and the jobs that are blocked.",
            {"{{kind}}": f"max by (kind) ({series('open_actions')})"},
        ),
        chart(
            "Why limits stand",
            "1 while the connector changes nothing for this reason.",
            {"{{why}}": f"max by (why) ({standing})"},
        ),
        chart(
            "Events a second",
            "Sent to the market, as the cluster changes.",
            {"events": f"sum(rate({series('events_total')}[5m]))"},
        ),
    ]


def engine_board() -> str:
    def by_market(name: str, how: str = "max") -> dict[str, str]:
        return {"{{market}}": f"{how} by (market) (orgmarket_{name}{{{MARKETS}}})"}

    def rate(name: str, by: str, where: str = JOB) -> str:
        return f"sum by ({by}) (rate(orgmarket_{name}{{{where}}}[5m]))"

    def recent(name: str, by: str, where: str = JOB) -> str:
        return f"sum by ({by}) (increase(orgmarket_{name}{{{where}}}[5m]))"

    ages, phase = (
        f"min by (market) (orgmarket_last_round_age_seconds{{{MARKETS}}})",
        "round_phase_duration_seconds",
    )
    troubled = f'orgmarket_last_round_outcome{{{MARKETS}, outcome=~"unconverged|uncertified|failed"}}'
    now = [
        number("Workers", "Those that answer.", f"count(orgmarket_ready{{{JOB}}})"),
        number("Not ready", "Their /readyz says why.", f"sum(1 - orgmarket_ready{{{JOB}}})", red=1),
        number("Markets", "Those that some worker has.", f"count({ages})"),
        number(
            "In trouble", "Unconverged, uncertified or failed.", f"sum(max by (market) ({troubled}))", red=1
        ),
        number("Oldest last round", "Over all markets.", f"max({ages})", "s"),
        number("Interval", "The time between rounds.", f"max(orgmarket_interval_seconds{{{JOB}}})", "s"),
    ]
    buckets = rate("round_duration_seconds_bucket", "le")
    rounds = [
        chart(
            "Round duration",
            "From the tick to the end of the commit, over all markets.",
            {f"p{share}": f"histogram_quantile({share / 100}, {buckets})" for share in (50, 99)},
            "s",
        ),
        chart(
            "Mean time by phase",
            "Over all markets. One commit serves all the markets of a partition.",
            {"{{phase}}": f"{rate(f'{phase}_sum', 'phase')} / {rate(f'{phase}_count', 'phase')}"},
            "s",
            stack=True,
        ),
        chart("Clearing time", "All phases but the commit.", by_market("clearing_phase_seconds", "sum"), "s"),
        chart(
            "Rounds in 5 minutes",
            "By outcome.",
            {"{{outcome}}": recent("rounds_total", "outcome", MARKETS)},
            stack=True,
        ),
        chart("Sweeps", "Of the solve whose grants stand.", by_market("sweeps")),
        chart("Residual", "A solve has converged at 1e-11.", by_market("residual"), "sci"),
        chart(
            "Certificate errors",
            "The worst relative error under each rule. A result fails above 1e-9.",
            {"{{rule}}": f"max by (rule) (orgmarket_certificate_error_ratio{{{MARKETS}}})"},
            "sci",
        ),
        chart("Age of the last round", "It should not pass the interval by much.", {"{{market}}": ages}, "s"),
    ]
    reasons = recent("rejects_total", "reason")
    no_reason = f'label_replace(sum({reasons}), "reason", "none", "", "")'
    events = [
        chart(
            "Events a second", "Accepted or not.", {"{{topic}}": rate("events_total", "topic")}, stack=True
        ),
        chart(
            "Rejects in 5 minutes",
            "By the rule broken. The rejects topic has each one's text.",
            {"{{reason}}": f"{reasons} > 0 or on () {no_reason}"},
        ),
        chart(
            "Consumer lag",
            "Messages that were there at the last tick and are still unread.",
            {"{{topic}}": f"sum by (topic) (orgmarket_consumer_lag_messages{{{JOB}}})"},
        ),
        chart("Held entries", "They name a missing node or resource.", by_market("held_entries")),
    ]
    workers = [
        chart(
            "Partitions",
            "By state.",
            {"{{state}}": f"sum by (state) (orgmarket_partition_state{{{JOB}}})"},
            stack=True,
        ),
        chart("Processor", "Cores in use.", {"{{instance}}": rate("process_cpu_seconds_total", "instance")}),
        chart(
            "Memory",
            "Resident.",
            {"{{instance}}": f"orgmarket_process_resident_memory_bytes{{{JOB}}}"},
            "bytes",
        ),
    ]
    choices = [choice("market", "market", f"orgmarket_last_round_number{{{JOB}}}", many=True)]
    rows = {"Now": now, "Rounds": rounds, "Input": events, "Workers": [panel.span(8) for panel in workers]}
    return board("engine", choices, rows)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "market.json").write_text(market_board())
    (folder / "engine.json").write_text(engine_board())
