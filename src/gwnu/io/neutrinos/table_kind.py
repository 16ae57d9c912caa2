"""The declaration of tables of neutrinos: the names, units and ranges of their columns."""

import difflib
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import product

from gwnu.io.neutrinos import icecat
from gwnu.io.tables.column_names import (
    DATE_ORDERS,
    DEG_PER_ERROR_UNIT,
    DEG_PER_POSITION_UNIT,
    GEV_PER_UNIT,
    UNIT_SPELLINGS,
    plain_name,
)
from gwnu.io.tables.kinds import AMBIGUOUS, Names, Quantity, TableKind

ID_QUANTITIES = frozenset({"id", "run", "event", "subevent", "name"})
_ENERGY_NAMES = (
    "energy e nuenergy enu recoenergy ereco neutrinoenergy energynu energyreco recoe erec "
    "reconstructedenergy emu emuon muenergy muonenergy energymu mue energyproxy eproxy "
    "muonenergyproxy muex trkse"
)
_RADIUS_NAMES = (
    "r radius err error unc uncertainty angerr angerror angularerror angunc angularuncertainty "
    "errorradius poserr poserror srcerror radecerror"
)
_NUMBER_SUFFIXES = "id num number no nr"


def _combinations(*parts: str) -> Iterator[str]:
    """Yield every name made by joining one word from each part. The word `_` stands for nothing."""
    return ("".join(words).replace("_", "") for words in product(*map(str.split, parts)))


def _time_names() -> Iterator[Names]:
    time = "_ time t eventtime event"
    yield Names(_combinations(time, "mjd", "_ time days day d utc"), "mjd")
    yield Names(_combinations(time, "gps", "_ time", "_ s sec seconds"), "gps")
    yield Names(_combinations(time, "unix posix", "_ time", "_ s"), "unix")
    clock = "time datetime timestamp eventtime triggertime isotime utctime utc ut arrivaltime"
    yield Names(_combinations(clock, "_ utc ut iso"))
    yield Names(_combinations(time, "jd", "_ days day d utc"), "jd")
    yield Names(_combinations("date eventdate obsdate dateobs", "_ utc ut iso"), "date")
    for order in DATE_ORDERS:
        yield Names(f"date{order}", "date", order)


def _spellings(*units: str) -> list[tuple[str, str]]:
    return [(UNIT_SPELLINGS[unit] if unit else "_", unit) for unit in units]


def _position_names(names: str, sexagesimal_unit: str) -> Iterator[Names]:
    for words, unit in _spellings("deg", "", "rad", sexagesimal_unit):
        yield Names(_combinations(names, "_ j2000 icrs 2000", words), unit=unit)


def _sigma_names() -> Iterator[Names]:
    """Yield the names of angular errors. A radius has its containment in percent as its form."""
    units = _spellings("deg", "", "rad", "arcmin", "arcsec")
    for words, unit in units:
        yield Names(_combinations("sigma angerr", words), unit=unit)
    for (words, unit), percent in product(units, ("90", "68", "50")):
        yield Names(_combinations(_RADIUS_NAMES, percent, words), percent, unit)
        yield Names(_combinations(_RADIUS_NAMES, words, percent), percent, unit)
        yield Names(_combinations(percent, _RADIUS_NAMES, words), percent, unit)
    for words, unit in units:
        yield Names(_combinations(_RADIUS_NAMES, words), AMBIGUOUS, unit)


def _energy_names() -> Iterator[Names]:
    for name, unit in product(_ENERGY_NAMES.split(), GEV_PER_UNIT):
        yield Names(name + unit, unit=unit)
        yield Names(_combinations("log10 log", name, unit), "log", unit)
    yield Names(_combinations("log10 log", "e energy"), "log", default_unit="gev")  # IceCube's
    yield Names(_ENERGY_NAMES)
    yield Names(_combinations("log10 log", _ENERGY_NAMES), "log")


_POSITION_UNITS = {"": 1.0, **DEG_PER_POSITION_UNIT, "dms": 1.0}
NEUTRINOS = TableKind(
    "neutrinos",
    [
        Quantity(
            "id", ["id runnumeventnum runeventnum runevent runideventid neutrinoid nuid"], "text"
        ),
        Quantity("run", [Names(_combinations("run", f"_ {_NUMBER_SUFFIXES}"))], "text"),
        Quantity("event", [Names(_combinations("event evt", f"{_NUMBER_SUFFIXES} _"))], "text"),
        Quantity("subevent", [Names(_combinations("subevent", f"_ {_NUMBER_SUFFIXES}"))], "text"),
        Quantity("name", ["name eventname"], "text"),
        Quantity(
            "revision",
            [Names(_combinations("revision rev", "_ num number no nr")), "recordnumber"],
            limits=(0, 2.0**31),
            limits_text="0 and 2³¹",
        ),
        Quantity(
            "signalness",
            ["signalness", Names("pastro signal signalprob signalprobability psignal", "alias")],
            units={"": 1.0, "percent": 0.01},
            limits=(0, 1),
            advice=("signalness", "signalness_percent"),
        ),
        Quantity("test", ["test istest"], "flag"),
        Quantity("retracted", ["retracted isretracted"], "flag"),
        Quantity("sample", ["sample"], "text"),
        Quantity("detector", ["detector detectorname"], "text"),
        Quantity(
            "time", [*_time_names()], "time", may_be_blank=False, advice=("time", "mjd", "gps")
        ),
        Quantity(
            "ra",
            [*_position_names("ra rightascension", "hour")],
            "hour angle",
            _POSITION_UNITS | {"hour": 15.0},
            limits=(0, 360),
            limits_text="0° and 360°",
            may_be_blank=False,
        ),
        Quantity(
            "dec",
            [*_position_names("dec de decl declination", "dms")],
            "angle",
            _POSITION_UNITS,
            limits=(-90, 90),
            limits_text="−90° and 90°",
            may_be_blank=False,
        ),
        Quantity(
            "sigma",
            [*_sigma_names()],
            units={"": 1.0} | DEG_PER_ERROR_UNIT,
            limits=(0, 180),
            limits_text="0° and 180°",
            may_be_blank=False,
            advice=("sigma_deg", "radius_90_deg"),
            ambiguity=("does not say how much probability it contains", "containment-unknown"),
        ),
        Quantity(
            "energy",
            [*_energy_names()],
            units=GEV_PER_UNIT,
            limits=(1e-3, 1e15),
            limits_text="1 MeV and 1e15 GeV",
            advice=("energy_gev", "energy_tev"),
        ),
    ],
    required=[["time"], ["ra"], ["dec"], ["sigma"]],
    releases=[icecat.ICECAT],
    joins_tables=True,
    keeps_digits=True,
    no_table_code="no-neutrino-table",
)

_VAGUE_ENERGY = re.compile(r".*energy.*|(log|log10|ln)?e(nu|reco|mu)?([kmgtpe]?ev)?")
_WORDS = re.compile(r"[GTP]eV|[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
# An unknown column with one of these words in its name may hold the quantity.
_HINT_WORDS = {
    "energy": "e en ene enu emu edep etrue loge gev tev pev",
    "signalness": "signal sig astro pastro trackness",
    "revision": "rev revision ver version",
    "sigma": "sigma err error unc uncertainty angerr psf",
    "time": "time mjd jd gps utc date timestamp",
    "ra": "ra",
    "dec": "dec decl",
    "test": "test",
    "retracted": "retracted retraction withdrawn",
    "id": "id uid uuid identifier evt event",
}
_OFTEN_MISSPELT = ("energygev", "energytev", "energy", "signalness", "revision", "retracted")


def is_vague_energy(name: str) -> bool:
    """Return whether an unknown name looks like that of an energy."""
    return bool(_VAGUE_ENERGY.fullmatch(plain_name(name)))


@lru_cache(maxsize=1024)
def similar_quantity(name: str) -> str | None:
    """Return the quantity that an unknown name resembles, or None."""
    if is_vague_energy(name):
        return "energy"
    if close_matches := difflib.get_close_matches(plain_name(name), _OFTEN_MISSPELT, 1, 0.85):
        return "energy" if close_matches[0].startswith("energy") else close_matches[0]
    words = {plain_name(name), *map(str.lower, _WORDS.findall(name))}
    for quantity, hints in _HINT_WORDS.items():
        if words & set(hints.split()):
            return quantity
    return None
