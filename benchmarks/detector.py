"""Building a detector from IceTracks-DR2's whole smearing table, rebuilt from its slices."""

from pathlib import Path

from benchmarks.common import SCRATCH, target_status, time_and_memory
from support.data import DATA
from support.pages import table
from support.releases import write_dr2_smearing


def run():
    smearing = Path(SCRATCH.name, "IC86_smearing.csv")
    write_dr2_smearing(smearing)
    size_mb = smearing.stat().st_size / 1e6
    area = DATA / "icecube/dr2/IC86_effectiveArea.tab"
    events = DATA / "icecube/ps3yr/IC86-2012-events.txt.gz"
    options = "--response", smearing, "--out", Path(SCRATCH.name, "IC86.npz")
    took_s, peak_gb = time_and_memory("detector", "build", area, events, *options, prints="Wrote")
    smearing.unlink()
    work = f"a smearing table of {size_mb:.0f} MB, and a season of events"
    rows = [
        [work, f"{took_s:.0f} s", f"60 s, {target_status(took_s < 60)}"],
        ["its peak memory", f"{peak_gb:.2f} GB", f"1 GB, {target_status(peak_gb < 1)}"],
    ]
    return table(["work", "measured", "target"], rows)
