"""`gwnu catalogue`: many events, from archives."""

from pathlib import Path
from typing import Annotated

import typer

from gwnu.cli.common import (
    Columns,
    Config,
    Scheduler,
    Seed,
    Trials,
    Uptime,
    Workers,
    declared_columns,
    warn,
)


def catalogue(
    gws: Annotated[
        list[str],
        typer.Argument(metavar="GW...", help="Sky maps, alerts, folders, or superevent ids."),
    ],
    neutrinos: Annotated[
        list[Path],
        typer.Option(metavar="FILE", help="A list, a folder, or DETECTOR=FILE. May be repeated."),
    ],
    uptime: Uptime = None,
    events: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A table of events, for p_astro and the kind."),
    ] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option("--kind", metavar="KIND", help="Keep only BNS, NSBH or BBH. May be repeated."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write tables, plots and each event's products."),
    ] = None,
    trials: Trials = None,
    seed: Seed = None,
    column: Columns = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    config: Config = None,
) -> None:
    """Search many GWs against lists of neutrinos, and limit what they emit. It resumes."""
    from rich.console import Console

    from gwnu.batch.catalogue.api import search_catalogue
    from gwnu.batch.catalogue.results import warnings_of
    from gwnu.batch.catalogue.terminal import render
    from gwnu.batch.catalogue.writers import write_json

    try:
        found = search_catalogue(
            gws, neutrinos, uptime=uptime, events=events, kind=kind, trials=trials, seed=seed,
            config=config, columns=declared_columns(column), out=out, scheduler=scheduler,
            workers=workers, threads=False,
        )  # fmt: skip
    except KeyboardInterrupt:
        typer.echo("Interrupted. Run it again to resume.", err=True)
        raise
    if as_json:
        aside = (f"{each.name} is set aside: {each.reason}" for each in found.set_aside)
        for warning in (*aside, *warnings_of(found)):
            warn(warning)
        print(write_json(found))
    else:
        console = Console(highlight=False)
        console.width = console.width if console.is_terminal else 200  # one line for each row
        console.print(render(found))
