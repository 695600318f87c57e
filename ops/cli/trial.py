"""`trial`: a job history under fixed quotas and under the market."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, BadParameter, Option

from ...schemas.errors import InputError
from ...schemas.values import defaults, limits
from .history_options import with_settings
from .options import All, Interval, Json, between, check_outputs
from .views.terminal import compile_kernels, print_json, progress, say, show

if TYPE_CHECKING:
    from ..importers.settings import Settings
    from ..trial.comparison import Comparison

app = typer.Typer()
_MOST_TEAMS = 20


def _duration(help: str, least: float = 0) -> Any:
    def parse(text: str) -> float | None:
        from ..files.durations import read_seconds
        from ..files.numbers import NumberReader

        try:
            seconds = read_seconds(text, NumberReader(None, point_is_usual=True))
        except ValueError:
            raise BadParameter("must be a duration such as 90s, 30m, 1h or 7d") from None
        return between(least, limits.MAX_SECONDS)(seconds)

    return Option(parser=parse, metavar="DURATION", help=help)


@app.command()
@with_settings
def trial(
    settings: "Settings",
    jobs: Annotated[Path, Argument(help="A job table or `sacct -P` output, as `import` reads them.")],
    as_json: Json = False,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Write a page of charts.")] = None,
    save_for: Annotated[float | None, _duration("Savings, in place of the market file's.", 1)] = None,
    leverage: Annotated[
        float | None, Option(callback=between(1, limits.MAX_LEVERAGE), help="It comes with --save-for.")
    ] = None,
    notice: Annotated[float | None, _duration("Notice, in place of the market file's.")] = None,
    checkpoint: Annotated[
        float | None, _duration("How often jobs save their work. Default: 1h. With 0, none is lost.")
    ] = None,
    interval: Interval = defaults.INTERVAL,
    every_row: All = False,
    strict: Annotated[bool, Option("--strict", help="Stop if any row is faulty.")] = False,
) -> None:
    """Compare the market with fixed quotas, on your own jobs."""
    from ..files.market import collector_paused
    from ..files.output import writing
    from ..history.reading import read_history
    from ..history.starting_market import unfunded_notes
    from ..trial.comparison import Comparison
    from ..trial.quotas import advice, market_on_trial
    from ..trial.report import trial_report
    from ..trial.setting import setting_of

    if (save_for is None) != (leverage is None):
        raise InputError.at("", "--save-for and --leverage come together")
    check_outputs(as_json, None, report)
    tables = settings.market_file, settings.assoc, settings.org_chart, settings.supply_history
    with ExitStack() as files:
        page = report and files.enter_context(writing(report, jobs, *filter(None, tables)))
        with progress("Reading", None), collector_paused():
            history = read_history(jobs, settings, lambda _: None)
        if strict and history.report.faults:
            raise InputError(*history.report.faults)
        setting = setting_of(history, interval, 3600 if checkpoint is None else checkpoint)
        market = market_on_trial(history.market, save_for, leverage, notice)
        history.report.notes += unfunded_notes(market, history.changes) + advice(market)
        say("\n".join(history.report.lines()))
        compile_kernels()
        with progress("Simulating", setting.horizon) as advance:
            comparison = Comparison(market, setting, advance)
        if page:
            page.write(trial_report(comparison, jobs.name))
    if as_json:
        print_json(comparison.document())
    else:
        _show(comparison, every_row)


def _show(comparison: "Comparison", every_row: bool) -> None:
    from ..trial.comparison import LEFT_OUT, MEANINGS, POLICIES
    from .views.terminal import table

    header, teams = (*POLICIES, "market against borrowing"), comparison.team_rows("mean_wait")
    shown = teams if every_row else teams[:_MOST_TEAMS]
    tables = table(("", *header), comparison.rows()), table(("mean wait of team", *header), shown)
    for column in (column for each in tables for column in each.columns[1:-1]):
        column.justify = "right"
    show(comparison.heading(), "", tables[0], *comparison.over_quota(), "", tables[1])
    if len(shown) < len(teams):
        show(f"The {len(shown)} of {len(teams):,} teams with the most jobs; --all shows every one.")
    show("", *(f"{name}: {text}" for name, text in MEANINGS))
    show("", "The model leaves out:", *(f"- {text}" for text in LEFT_OUT))
