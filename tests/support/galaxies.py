"""Made-up catalogues of galaxies, as files and as indices."""

import numpy as np

from gwnu.io.galaxies.batch import GalaxyBatch
from gwnu.io.galaxies.index import load_index, write_index
from gwnu.io.galaxies.reader import GalaxyReader
from gwnu.io.galaxies.table_kind import GALAXIES
from gwnu.io.tables.options import TableOptions


def indexed(folder, ra_deg, dec_deg, distance_mpc, error_mpc=0.0, mass=np.nan, luminosity=np.nan):
    """Write an index of galaxies that are named by their row numbers, and return its path."""
    columns = np.broadcast_arrays(ra_deg, dec_deg, distance_mpc, error_mpc, mass, luminosity)
    names = [str(number).encode() for number in range(columns[0].size)]
    write_index([GalaxyBatch(names, *np.array(columns, float))], "made up", folder / "index")
    return folder / "index"


def read_back(path, skip_bad_rows=False, **columns):
    """Index a catalogue, and return each galaxy's RA, declination, distance, error and weight."""
    options = TableOptions(columns, [GALAXIES], skip_bad_rows=skip_bad_rows)
    write_index(
        GalaxyReader(path, options, lambda _: None), "test", index := path.with_name("index")
    )
    return contents(index)


def contents(index):
    """Return each galaxy's RA, declination, distance, error and weight, by its name."""
    galaxies = load_index(index).look_up(lambda rows: list(map(rows.galaxy, range(rows.count))))
    return {galaxy.name: galaxy[1:] for galaxy in galaxies}


def glade_line(number, kind="G", **cells):
    """Return a line of GLADE+. Each keyword is a letter and the column's number, from 0."""
    line = [str(number), *["null"] * 39]
    line[7] = kind
    for key, value in cells.items():
        line[int(key[1:])] = str(value)
    return " ".join(line) + "\n"
