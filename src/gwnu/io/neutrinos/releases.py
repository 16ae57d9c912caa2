"""The layouts of IceCube's published lists of neutrinos, which leave some units unsaid."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

from gwnu.io.tables.cells import last_digit_step, read_number
from gwnu.io.tables.column_names import plain_name
from gwnu.io.tables.kinds import Release
from gwnu.io.tables.table import ColumnHeading, RawTable
from gwnu.io.timestamps import from_iso, from_mjd
from gwnu.model.codes import with_code
from gwnu.model.errors import InputError
from gwnu.model.times import DAY_S

_MAX_MISMATCH_FRACTION = 0.01  # the fraction of rows in which EVENTMJD may contradict START


def _drop_wrong_mjds(table: RawTable) -> RawTable:
    """Blank the few EVENTMJD values that contradict START, and add a warning.

    A widely used copy has IC231027A's EVENTMJD 12 hours late, while its START is right. If over 1%
    of rows disagree, the table is left as it is, and is rejected later like any with conflicting
    times.
    """
    names = [heading.name.upper() for heading in table.headings]
    if not {"START", "EVENTMJD"} <= set(names):
        return table
    starts = table.column(names.index("START"))
    mjd_position = names.index("EVENTMJD")
    mjds = list(table.column(mjd_position))
    mismatched_starts = []
    for row, (start, mjd) in enumerate(zip(starts, mjds, strict=True)):
        with suppress(InputError):
            if abs(from_iso(start) - from_mjd(read_number(mjd))) > DAY_S * last_digit_step(mjd) + 1:
                mismatched_starts.append(start)
                mjds[row] = None
    if not 0 < len(mismatched_starts) <= _MAX_MISMATCH_FRACTION * len(table):
        return table
    examples = ", ".join(mismatched_starts[:3])
    note = f"EVENTMJD contradicts START for the alert of {examples}, so START is used."
    cells = list(table.cells)
    cells[mjd_position] = mjds
    return replace(table, cells=cells, notes=(with_code(note, "times-disagree"),))


def _add_ids_and_revisions(table: RawTable) -> RawTable:
    """Give AMON's EHE alerts the ids that other lists use, run first, and number their revisions.

    The list has the newest notice first, so without numbers the oldest would count.
    """
    names = [plain_name(heading.name) for heading in table.headings]
    if "eventnumrunnum" not in names:
        return table
    position = names.index("eventnumrunnum")
    ids = ["_".join(reversed(str(cell).strip().split("_"))) for cell in table.column(position)]
    headings = list(table.headings)
    cells = list(table.cells)
    cells[position] = ids
    if {"rev", "revision"}.isdisjoint(names):
        rows_left = Counter(ids)
        revisions = []
        for name in ids:
            rows_left[name] -= 1
            revisions.append(rows_left[name])
        headings.append(ColumnHeading("revision"))
        cells.append(revisions)
    return replace(table, headings=headings, cells=cells)


_ICECAT_BOX = ("RA_ERR_PLUS", "RA_ERR_MINUS", "DEC_ERR_PLUS", "DEC_ERR_MINUS")
_DEGREES = {"RA": "ra_deg", "Dec": "dec_deg"}

# The catalogue of alert tracks, arXiv:2304.01174.
ICECAT = Release(
    "IceCat-1",
    {
        **_DEGREES,
        **{name: f"{name}_90_deg" for name in _ICECAT_BOX},
        "START": "time",
        "ENERGY": "energy_tev",
    },
    signature=[*_ICECAT_BOX, *_DEGREES, "ENERGY", "SIGNAL"],
    adapt=_drop_wrong_mjds,
)
AMON_GOLD_AND_BRONZE = Release(
    "AMON's gold and bronze alerts",
    {**_DEGREES, "Date": "date_ymd", "Energy": "energy_tev", "Error50_arcmin": "ignore"},
    signature=["RunNum_EventNum", "Rev", "NoticeType", "Error90_arcmin", "Error50_arcmin", "FAR"],
)
# GCN Circular 19787 quotes one of its errors, as a radius in arcminutes that contains 50%.
AMON_EHE = Release(
    "AMON's EHE alerts",
    {**_DEGREES, "EventNum_RunNum": "id", "Date": "date_ymd", "Error": "radius_50_arcmin"},
    signature=["EventNum_RunNum", "Date", "Time_UT", "NT", "Error", "Signalness"],
    adapt=_add_ids_and_revisions,
)
ICECUBE_ALERT_LISTS = (ICECAT, AMON_GOLD_AND_BRONZE, AMON_EHE)
RELEASES = (
    *ICECUBE_ALERT_LISTS,
    # Its errors and energies equal AngErr[deg] and log10(E/GeV) in the release of 2010 to 2012.
    Release(
        "IceCube's tracks near TXS 0506+056",
        {"Unc_deg": "sigma_deg", "log10(Ereco)": "log_energy_gev"},
        signature=["MJD", "Ra_deg", "Dec_deg", "Unc_deg", "log10(Ereco)"],
    ),
)
