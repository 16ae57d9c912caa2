"""`gwnu galaxies index`, which indexes a galaxy catalogue for fast look-ups by position."""

from pathlib import Path
from typing import Annotated

import typer

from gwnu.cli.common import declared_columns
from gwnu.model.errors import InputError, located

app = typer.Typer(help="Prepare a catalogue of possible host galaxies.", no_args_is_help=True)


@app.command()
def index(
    catalogue: Annotated[
        Path, typer.Argument(help="GLADE+, NED-LVS, or any table with named columns.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The index file to write.")] = Path(
        "galaxies.index"
    ),
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=MEANING",
            help="Declare what a column holds, such as D=distance or M=log_mass.",
        ),
    ] = None,
) -> None:
    """Index a galaxy catalogue of any size. This is needed only once."""
    from gwnu.io.galaxies.index import BUCKETS, write_index
    from gwnu.io.galaxies.reader import GalaxyReader
    from gwnu.io.notices.wording import weight_text
    from gwnu.report.progress import ProgressMeter

    if out.resolve() == catalogue.resolve():
        raise InputError(
            f"{out}: is the catalogue itself; give another --out", code="output-is-input"
        )
    with located(catalogue), ProgressMeter() as meter:
        size = catalogue.stat().st_size if catalogue.is_file() else 1
        reader = GalaxyReader(
            catalogue, declared_columns(column), lambda done: meter.show("Reading", done, size)
        )
        summary = write_index(
            reader,
            catalogue.name.split(".")[0],
            out,
            lambda done: meter.show("Sorting", done, BUCKETS),
        )
    left_out = summary.rows - summary.galaxies
    print(
        f"Wrote {out}, with {summary.galaxies:,} galaxies, {weight_text(summary.weighted_by)}.\n"
        f"Columns: {reader.columns_used}.\n"
        f"{summary.with_mass:,} have a mass, {summary.with_luminosity:,} a luminosity and "
        f"{summary.with_error:,} a distance error.\n"
        f"Left out, as no galaxy with a distance: {left_out:,}.\n"
        f'To use it, set galaxies = "{out}" under [search].'
    )
