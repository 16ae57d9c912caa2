"""`gwnu galaxies index`, which indexes a galaxy catalogue for fast look-ups by position."""

from pathlib import Path
from typing import Annotated

import typer

from gwnu.cli.common import SkipBadRows, declared_columns, report_tables
from gwnu.model.errors import InputError, located

app = typer.Typer(help="Prepare a catalogue of possible host galaxies.", no_args_is_help=True)


@app.command()
def index(
    catalogue: Annotated[
        Path, typer.Argument(help="GLADE, NED-LVS, HECATE, or any table with named columns.")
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
    skip_bad_rows: SkipBadRows = False,
) -> None:
    """Index a galaxy catalogue of any size. This is needed only once."""
    from gwnu.io.galaxies.index import BUCKETS, write_index
    from gwnu.io.galaxies.reader import GalaxyReader
    from gwnu.io.galaxies.table_kind import GALAXIES
    from gwnu.io.notices.wording import weight_text
    from gwnu.io.tables.options import TableOptions
    from gwnu.report.progress import ProgressMeter

    if out.resolve() == catalogue.resolve():
        raise InputError(
            f"{out}: is the catalogue itself; give another --out", code="output-is-input"
        )
    options = TableOptions(declared_columns(column), [GALAXIES], skip_bad_rows=skip_bad_rows)
    with located(catalogue), ProgressMeter() as meter:
        reader = GalaxyReader(
            catalogue, options, lambda fraction: meter.show("Reading", round(100 * fraction), 100)
        )
        summary = write_index(
            reader,
            catalogue.name.split(".")[0],
            out,
            lambda done: meter.show("Sorting", done, BUCKETS),
        )
    report_tables(options)
    left_out = summary.rows - summary.galaxies
    print(
        f"Wrote {out}, with {summary.galaxies:,} galaxies, {weight_text(summary.weighted_by)}.\n"
        f"{summary.with_mass:,} have a mass, {summary.with_luminosity:,} a luminosity and "
        f"{summary.with_error:,} a distance error.\n"
        f"Left out, as no galaxy with a distance: {left_out:,}.\n"
        f'To use it, set galaxies = "{out}" under [search].'
    )
