"""`gwnu replay`: archived alerts and neutrinos through the engine."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gwnu.cli.common import Columns, Config, declared_columns, warn
from gwnu.model.errors import InputError

if TYPE_CHECKING:
    from gwnu.batch.replay.runner import ReplayOutcome


def replay(
    paths: Annotated[
        list[Path], typer.Argument(help="Files or folders of alerts and neutrinos, in any order.")
    ],
    shift: Annotated[
        list[float] | None,
        typer.Option(metavar="SECONDS", help="Add this to the neutrinos' times. May be repeated."),
    ] = None,
    slides: Annotated[
        int, typer.Option(metavar="N", min=0, help="Bring N stretches of the list to each GW.")
    ] = 0,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON lines, with notices.")
    ] = False,
    column: Columns = None,
    config: Config = None,
) -> None:
    """Run archived alerts and neutrinos through the engine. Nothing is sent."""
    from rich.console import Console
    from rich.progress import track

    from gwnu.batch.replay.archive import read_archive
    from gwnu.batch.replay.runner import Replay
    from gwnu.io.search_loader import load_search
    from gwnu.io.tables.column_mapping import ColumnMapping
    from gwnu.settings.loading import load_settings

    settings = load_settings(config)
    column_mapping = ColumnMapping(declared_columns(column), registry=settings.search.registry())
    events, neutrinos = read_archive(paths, column_mapping, warn)
    if not all(map(math.isfinite, shift or [])):
        raise InputError("--shift must be a number of seconds")
    if not events or (slides and not neutrinos):
        raise InputError(
            f"there is no {'neutrino to slide' if events else 'GW alert'} in these files"
        )
    past = (time_s for event in events for time_s in event.gw_times_s)
    if any(settings.search.at(time_s) != settings.search.seasons()[0] for time_s in past):
        warn("Replay uses each detector's present file; `gwnu catalogue` uses earlier seasons too.")
    player, runs = Replay(settings, load_search(settings.search, settings.state_dir), neutrinos), []
    for event in events:
        slid = player.slides(event.gw_times_s[-1], slides) if slides and event.gw_times_s else []
        runs += [(event, shift_s) for shift_s in [*(shift or []), *slid] or [0.0]]
    errors = Console(stderr=True)
    runs = track(runs, "Replaying", console=errors, transient=True, disable=not errors.is_terminal)  # type: ignore[assignment]
    outcomes = [outcome for run in runs for outcome in player.run(*run)]
    results = (outcome.result for outcome in outcomes if outcome.result)
    for line in dict.fromkeys(f"{r.superevent_id}: {text}" for r in results for text in r.warnings):
        warn(line)
    (_print_json if as_json else _print_table)(outcomes)


def _print_json(outcomes: list["ReplayOutcome"]) -> None:
    from gwnu.io.notices.result_json import write_result

    for outcome in outcomes:
        result = json.loads(write_result(outcome.result)) if outcome.result else {}
        extra = {"shift_s": outcome.shift_s, "status": outcome.status, "notices": outcome.notices}
        print(json.dumps({"superevent_id": outcome.superevent_id, **result, **extra}))


def _print_table(outcomes: list["ReplayOutcome"]) -> None:
    from rich.console import Console

    from gwnu.io.notices.wording import far_text, odds_text, p_text
    from gwnu.report.terminal import plain_table, printable

    headings = "superevent", "sample", "shift s", "ν", "odds", "p-value", "false alarms", "notices"
    table = plain_table(*headings, left=2)
    for outcome in outcomes:
        texts = outcome.status, "", ""
        if result := outcome.result:
            texts = (
                odds_text(result.log10_odds),
                p_text(result.p_value, result.p_value_is_bound),
                far_text(result.far_hz, result.p_population_is_bound),
            )
        table.add_row(
            outcome.superevent_id,
            result.sample if result else "",
            f"{outcome.shift_s:.0f}",
            str(len(result.neutrinos)) if result else "",
            *map(printable, texts),
            str(len(outcome.notices)),
        )
    console = Console(highlight=False)
    console.width = console.width if console.is_terminal else 200  # one line for each row
    console.print(table)
