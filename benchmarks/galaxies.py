"""Indexing a made-up catalogue of the size and layout of GLADE+, and looking hosts up in it."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import SCRATCH, maps, on_map, seconds, target_status, time_and_memory
from gwnu.io.galaxies.index import load_index
from gwnu.search.estimators.hosts import likeliest_hosts
from support.events import event, neutrino
from support.galaxies import glade_line
from support.pages import table

ROWS, _AT_A_TIME = 23_000_000, 500_000
# Each column that varies, with its digits before and after the point.
_DIGITS = {
    0: (8, 0),
    5: (16, 0),
    8: (3, 6),
    9: (2, 6),
    10: (2, 3),
    32: (4, 4),
    33: (3, 4),
    35: (3, 3),
}


def _write_catalogue(path):
    """Write galaxies uniform in volume out to 1,500 Mpc, with distance errors of 10%."""
    # Build a template line, with a letter in place of each digit that varies.
    marks = {}
    for column, (digits, decimals) in _DIGITS.items():
        letter = chr(65 + column)
        sign = "+" if column == 9 else ""
        fraction = "." + letter * decimals if decimals else ""
        marks[f"c{column}"] = sign + letter * digits + fraction
    filled = {f"c{column}": "12.345" for column in (*range(11, 32), 36, 37, 38, 39)}
    cells = glade_line(0, **marks, **filled).split()
    starts = np.cumsum([0, *(len(cell) + 1 for cell in cells)])
    template = np.frombuffer(" ".join(cells).encode() + b"\n", np.uint8)
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for first in range(0, ROWS, _AT_A_TIME):
            number, uniform = first + 1 + np.arange(_AT_A_TIME), rng.random((4, _AT_A_TIME))
            dec, distance = np.degrees(np.arcsin(2 * uniform[1] - 1)), 1500 * uniform[2] ** (1 / 3)
            mass = (10 ** rng.normal(0.3, 0.5, _AT_A_TIME)).clip(0.01, 999)
            values = (
                number,
                number,
                360 * uniform[0],
                abs(dec),
                15 + 5 * uniform[3],
                distance,
                distance / 10,
                mass,
            )
            lines = np.tile(template, (_AT_A_TIME, 1))
            lines[dec < 0, starts[9]] = ord("-")
            for (column, (_, decimals)), value in zip(_DIGITS.items(), values, strict=True):
                rest = (value * 10**decimals).astype(np.int64)
                for place, mark in reversed(list(enumerate(cells[column], starts[column]))):
                    if mark not in "+.":
                        rest, digit = np.divmod(rest, 10)
                        lines[:, place] = ord("0") + digit
            file.write(lines.data)


def run():
    text, index = Path(SCRATCH.name, "simulated.txt"), Path(SCRATCH.name, "galaxies.index")
    _write_catalogue(text)
    took_s, peak_gb = time_and_memory("galaxies", "index", text, "--out", index, prints="Wrote")
    sizes = [f"{path.stat().st_size / 1e9:.1f} GB" for path in (text, index)]
    text.unlink()
    galaxies = load_index(index)
    assert galaxies.count == ROWS
    rows = [
        [f"indexing {ROWS:,} rows, {sizes[0]}, into {sizes[1]}", f"{took_s:.0f} s", ""],
        ["its peak memory", f"{peak_gb:.2f} GB", f"2 GB, {target_status(peak_gb < 2)}"],
    ]
    for kind, (_, candidate) in maps().items():
        search = event(candidate.skymap, candidate.trigger, trials=0)
        for sigma_deg in (0.5, 10):
            # So energetic that the detector can see it in the south too.
            one = neutrino(t0=candidate.trigger.time_s, sigma_deg=sigma_deg, energy_gev=5e5)
            joint = search.analyse(on_map(candidate, [one])).joint_map
            [took_ms] = 1e3 * seconds(partial(likeliest_hosts, galaxies, joint))
            work = f"hosts for σ = {sigma_deg}° on the {kind} map: {joint.area_deg2(0.9):,.0f} deg²"
            rows.append([work, f"{took_ms:.1f} ms", f"50 ms, {target_status(took_ms < 50)}"])
    return table(["work", "measured", "target"], rows)
