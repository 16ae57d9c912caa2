"""Made-up IceCube releases, with the file names and columns of the real ones."""

import gzip
from contextlib import ExitStack
from itertools import islice, pairwise, product

import numpy as np

from gwnu.model.times import DAY_S
from support.data import DATA

EVENTS = "MJD[days] log10(E/GeV) AngErr[deg] RA[deg] Dec[deg] Azimuth[deg] Zenith[deg]"
RUNS = "MJD_start[days] MJD_stop[days]"
_BINS = "log10(E_nu/GeV)_min log10(E_nu/GeV)_max Dec_nu_min[deg] Dec_nu_max[deg]"
AREA = f"{_BINS} A_Eff[cm^2]"
SMEARING = (
    f"{_BINS} log10(E/GeV)_min log10(E/GeV)_max PSF_min[deg] PSF_max[deg] AngErr_min[deg] "
    "AngErr_max[deg] Fractional_Counts"
)
CELLS = [(*e, *dec) for e, dec in product(pairwise(range(2, 8)), pairwise((-90, -10, 10, 90)))]


def write_table(path, header, rows):
    """Write a table as IceCube does. Dataverse's `.tab` quotes each row, and `.gz` is gzipped."""
    lines = ["  ".join(f"{value:16.13g}" for value in row) for row in rows]
    if ".tab" in path.suffixes:
        lines = [f'"{line}"' for line in lines]
    data = "\n".join([f"#  {header.replace(' ', '  ')}", *lines, ""]).encode()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)


def area_rows(scale=1):
    return [(*cell, scale * 10.0 ** cell[0]) for cell in CELLS]


def smearing_rows():
    """Return a response in which half of the events lose 90% of their energy."""
    return [
        (*cell, cell[0] - loss, cell[1] - loss, psf, psf + 1, 0.2, 1, 0.25)
        for cell, loss, psf in product(CELLS, (0, 1), (0, 1))
    ]


def season_rows(start_mjd, rate_hz, days=8):
    """Return a season's events and its good runs, which cover the first 18 hours of each day."""
    rng = np.random.default_rng(start_mjd)
    count = round(rate_hz * days * 0.75 * DAY_S)
    mjd = np.sort(start_mjd + rng.integers(days, size=count) + rng.uniform(0, 0.75, count))
    dec_deg = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    ra_deg, azimuth_deg = rng.uniform(0, 360, (2, count))
    measured = rng.normal(3.2, 0.4, count), rng.uniform(0.3, 1, count), ra_deg, dec_deg
    events = np.array([mjd.round(8), *np.round([*measured, azimuth_deg, dec_deg + 90], 3)]).T
    return events, [(start_mjd + day, start_mjd + day + 0.75) for day in range(days)]


def write_release(folder, seasons, responses, suffix=".csv", *, flat=False, ids=False):
    """Write a release. `seasons` maps each name to the result of `season_rows`.

    The nth response has n times the area of the first. `ids` adds DR2's first three columns.
    """
    for name, (events, runs) in seasons.items():
        header, rows = EVENTS, events
        if ids:
            header = f"run event subevent {EVENTS}"
            rows = [(row[0] // 1, row[0] % 1 * 1e8 // 1, 0, *row) for row in events]
        write_table(folder / ("" if flat else "events") / f"{name}_exp{suffix}", header, rows)
        runs_name = f"{name}_exp (1){suffix}" if flat else f"uptime/{name}_exp{suffix}"
        write_table(folder / runs_name, RUNS, runs)
    irfs = folder / ("" if flat else "irfs")
    for scale, name in enumerate(responses, start=1):
        write_table(irfs / f"{name}_effectiveArea{suffix}", AREA, area_rows(scale))
        write_table(irfs / f"{name}_smearing{suffix}", SMEARING, smearing_rows())
        (irfs / f"{name}_effectiveArea.pdf").write_bytes(b"%PDF")


def write_dr2_smearing(path):
    """Rebuild DR2's real IC86_smearing.csv from the slices of declination in the test data."""
    with ExitStack() as stack, path.open("wb") as whole:
        paths = sorted((DATA / "icecube/dr2/smearing_slices").iterdir())
        slices = [stack.enter_context(gzip.open(slice_path)) for slice_path in paths]
        whole.writelines({file.readline() for file in slices})  # They have the same header.
        for _true_energy, file in product(range(14), slices):
            whole.writelines(islice(file, 8000))
