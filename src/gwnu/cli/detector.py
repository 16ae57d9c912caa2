"""`gwnu detector build`: a detector file from an IceCube public release."""

from pathlib import Path
from typing import Annotated

import typer

from gwnu.cli.common import Columns, declared_columns, save, warn
from gwnu.model.errors import located

app = typer.Typer(help="Make the neutrino detector's model.", no_args_is_help=True)


@app.command()
def build(
    area: Annotated[Path, typer.Argument(help="An effective-area table of the release.")],
    events: Annotated[list[Path], typer.Argument(help="The events of the same selection.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write.")] = Path(
        "detector.npz"
    ),
    column: Columns = None,
) -> None:
    """Build a detector from IceCube's three-year or ten-year release."""
    import numpy as np

    from gwnu.detectors.season import make_season, pack_season, read_area
    from gwnu.files import read_file
    from gwnu.formats.limits import MAX_UNPACKED_BYTES
    from gwnu.formats.neutrinos.dialect import Dialect
    from gwnu.inputs import read_neutrinos
    from gwnu.model.events import notes_of

    with located(area):
        edges, area_cm2 = read_area(read_file(area, MAX_UNPACKED_BYTES))
    dialect = Dialect(declared_columns(column))
    recorded = [neutrino for path in events for neutrino in read_neutrinos(path, dialect)]
    dialect.check_all_met()
    for note in notes_of(recorded):
        warn(note)
    with located(events[0]):
        season = make_season(events[0].name.split(".")[0], edges, area_cm2, recorded)
    save(out, pack_season(season))
    # From the typical gap, so that the time when the detector was off does not count.
    gap_s = np.median(np.diff(np.sort([neutrino.time_s for neutrino in recorded])))
    rate = f", which came at about {1e3 * np.log(2) / gap_s:.1f} mHz" if gap_s else ""
    print(f"Wrote {out}, from {len(recorded):,} events{rate}.")
    print(f'To use it, set detector = "{out}" under [search], then run gwnu calibrate.')
