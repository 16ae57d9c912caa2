"""The names under which a neutrino's quantities appear, and the spellings of their units."""

import difflib
import math
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from gwnu.io.tables.cells import is_blank


class ColumnMeaning(NamedTuple):
    """The quantity that a column holds, and the form and unit that it is in.

    `kind` depends on the quantity, and is "" for its ordinary form:
    - time: "mjd", "jd", "gps", "unix" or "date".
    - sigma: a radius's containment in percent, or "vague" if the name does not state it. The
      ordinary form is the Gaussian σ per axis.
    - energy: "log" for log10, or "icecube log" for log10 that is of GeV unless a unit is stated.
    - signalness: "alias" if the column has another name, such as p_astro.

    A column that the user declared has the rank −1.
    """

    quantity: str  # such as "time", "ra", "dec", "sigma", "energy" or "id"
    kind: str = ""
    unit: str = ""  # as `standard_unit_name` returns it; "" if none is stated
    rank: int = 0  # of two columns for one quantity, the one with the lower rank is read


DEG_PER_POSITION_UNIT = {"deg": 1.0, "rad": 180 / math.pi}
DEG_PER_ERROR_UNIT = DEG_PER_POSITION_UNIT | {
    "arcmin": 1 / 60,
    "arcsec": 1 / 3600,
    "mas": 1 / 3.6e6,
    "mrad": 0.18 / math.pi,
}
GEV_PER_UNIT = {
    "gev": 1.0,
    "tev": 1e3,
    "pev": 1e6,
    "eev": 1e9,
    "mev": 1e-3,
    "kev": 1e-6,
    "ev": 1e-9,
}
DATE_ORDERS = ("ymd", "dmy", "mdy")
REQUIRED_QUANTITIES = frozenset({"time", "ra", "dec", "sigma"})
ID_QUANTITIES = frozenset({"id", "run", "event", "subevent", "name"})

# Each unit's standard name, and its spellings as `plain_name` normalises them.
_UNIT_SPELLINGS = {
    "": "dn dimensionless unitless utc ut iso isot iso8601 datime j2000 icrs",
    "deg": "deg degree degrees degs",
    "dms": "dms ddmmss",
    "rad": "rad radian radians rads",
    "hour": "h hr hrs hour hours hourangle hms hhmmss",
    "arcmin": "arcmin arcmins arcminute arcminutes",
    "arcsec": "arcsec arcsecs arcsecond arcseconds",
    "day": "d day days",
    "s": "s sec second seconds",
    "percent": "percent pct",
    "ymd": "ymd yymmdd yyyymmdd",
    "dmy": "dmy ddmmyy ddmmyyyy",
    "mdy": "mdy mmddyy mmddyyyy",
    **{unit: unit for unit in ("mas", "mrad", "mjd", "jd", "gps", "unix", *GEV_PER_UNIT)},
    **{f"log {u}": f"log{u} log10{u} dex{u} loge{u} log10e{u}" for u in GEV_PER_UNIT},
}
_UNIT_OF_SPELLING = {
    word: unit for unit, words in _UNIT_SPELLINGS.items() for word in words.split()
}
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


def _label_names() -> Iterator[tuple[Iterator[str], ColumnMeaning]]:
    """Yield the names of columns for ids, revisions, signalness, flags, sample and detector."""
    yield (
        _combinations("id runnumeventnum runeventnum runevent runideventid neutrinoid nuid"),
        ColumnMeaning("id"),
    )
    yield _combinations("run", f"_ {_NUMBER_SUFFIXES}"), ColumnMeaning("run")
    yield _combinations("event evt", f"{_NUMBER_SUFFIXES} _"), ColumnMeaning("event")
    yield _combinations("subevent", f"_ {_NUMBER_SUFFIXES}"), ColumnMeaning("subevent")
    yield _combinations("_ event", "name"), ColumnMeaning("name")
    yield _combinations("revision rev", "_ num number no nr"), ColumnMeaning("revision")
    yield _combinations("recordnumber"), ColumnMeaning("revision")
    yield _combinations("signalness"), ColumnMeaning("signalness")
    yield (
        _combinations("pastro signal signalprob signalprobability psignal"),
        ColumnMeaning("signalness", "alias"),
    )
    for flag in ("test", "retracted"):
        yield _combinations("_ is", flag), ColumnMeaning(flag)
    yield _combinations("sample"), ColumnMeaning("sample")
    yield _combinations("detector", "_ name"), ColumnMeaning("detector")


def _time_names() -> Iterator[tuple[Iterator[str], ColumnMeaning]]:
    """Yield the names of time columns, grouped by meaning."""
    time = "_ time t eventtime event"
    yield _combinations(time, "mjd", "_ time days day d utc"), ColumnMeaning("time", "mjd")
    yield _combinations(time, "gps", "_ time", "_ s sec seconds"), ColumnMeaning("time", "gps")
    yield _combinations(time, "unix posix", "_ time", "_ s"), ColumnMeaning("time", "unix")
    clock = "time datetime timestamp eventtime triggertime isotime utctime utc ut arrivaltime"
    yield _combinations(clock, "_ utc ut iso"), ColumnMeaning("time")
    yield _combinations(time, "jd", "_ days day d utc"), ColumnMeaning("time", "jd")
    yield (
        _combinations("date eventdate obsdate dateobs", "_ utc ut iso"),
        ColumnMeaning("time", "date"),
    )
    for order in DATE_ORDERS:
        yield _combinations("date", order), ColumnMeaning("time", "date", order)


def _angle_names() -> Iterator[tuple[Iterator[str], ColumnMeaning]]:
    """Yield the names of columns for RA, Dec and angular error, grouped by meaning."""

    def spellings(*units: str) -> Iterator[tuple[str, str]]:
        return ((_UNIT_SPELLINGS[unit] if unit else "_", unit) for unit in units)

    frame = "_ j2000 icrs 2000"
    for words, unit in spellings("deg", "", "rad", "hour"):
        yield _combinations("ra rightascension", frame, words), ColumnMeaning("ra", "", unit)
    for words, unit in spellings("deg", "", "rad", "dms"):
        yield _combinations("dec de decl declination", frame, words), ColumnMeaning("dec", "", unit)
    error_units = list(spellings("deg", "", "rad", "arcmin", "arcsec"))
    for words, unit in error_units:
        yield _combinations("sigma angerr", words), ColumnMeaning("sigma", "", unit)
    for (words, unit), percent in product(error_units, ("90", "68", "50")):
        meaning = ColumnMeaning("sigma", percent, unit)
        yield _combinations(_RADIUS_NAMES, percent, words), meaning
        yield _combinations(_RADIUS_NAMES, words, percent), meaning
        yield _combinations(percent, _RADIUS_NAMES, words), meaning
    for words, unit in error_units:
        yield _combinations(_RADIUS_NAMES, words), ColumnMeaning("sigma", "vague", unit)


def _energy_names() -> Iterator[tuple[Iterator[str], ColumnMeaning]]:
    """Yield the names of energy columns, grouped by meaning."""
    for name, unit in product(_ENERGY_NAMES.split(), GEV_PER_UNIT):
        yield _combinations(name, unit), ColumnMeaning("energy", "", unit)
        yield _combinations("log10 log", name, unit), ColumnMeaning("energy", "log", unit)
    yield (
        _combinations("log10 log", "e energy"),
        ColumnMeaning("energy", "icecube log"),
    )  # log10(E/GeV)
    yield _combinations(_ENERGY_NAMES), ColumnMeaning("energy")
    yield _combinations("log10 log", _ENERGY_NAMES), ColumnMeaning("energy", "log")


def _vocabulary() -> dict[str, ColumnMeaning]:
    """Return the meaning of every known name. Names that are listed earlier get a lower rank."""
    meanings: dict[str, ColumnMeaning] = {}
    for names, meaning in (*_label_names(), *_time_names(), *_angle_names(), *_energy_names()):
        for name in names:
            if name not in meanings:
                meanings[name] = ColumnMeaning(*meaning[:3], len(meanings))
    return meanings


_MEANINGS = _vocabulary()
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


@lru_cache(maxsize=1024)
def plain_name(name: str) -> str:
    """Normalise a name by dropping case, spaces and punctuation: `RA [°]` becomes `radeg`."""
    name = re.sub(r"[(\[](″|\"|'')[)\]]|″", "arcsec", name)
    name = re.sub(r"[(\[]['′][)\]]|′", "arcmin", name)
    return re.sub(r"[\W_]", "", name.lower().replace("°", "deg").replace("σ", "sigma"))


def standard_unit_name(text: str) -> str:
    """Return a unit's standard name: "" for no unit, and the text itself for an unknown one."""
    bare = text.strip().strip("[]()").strip()
    if bare in ("%", "'", '"'):
        return {"%": "percent", "'": "arcmin", '"': "arcsec"}[bare]
    if is_blank(bare) or not plain_name(bare):
        return ""
    return _UNIT_OF_SPELLING.get(plain_name(bare), bare)


def is_unit(text: str) -> bool:
    """Return whether a text is a known spelling of a unit."""
    return plain_name(text) in _UNIT_OF_SPELLING


def split_unit(name: str) -> tuple[str, str]:
    """Split `E_mu [TeV]` into `E_mu` and `[TeV]`. The second part is "" without brackets."""
    match = re.fullmatch(r"(.+?)\s*(\[.*\]|\([^()]*\))", name.strip(), re.DOTALL)
    return (match[1], match[2]) if match else (name, "")


@lru_cache(maxsize=1024)
def meaning_of(name: str) -> ColumnMeaning | None:
    """Return what a column name stands for, including its unit, or None if it is unknown."""
    if meaning := _MEANINGS.get(plain_name(name)):
        if "%" in name and meaning.quantity == "signalness":
            return meaning._replace(unit="percent")
        return meaning
    bare, bracket = split_unit(name)
    if not bracket or not (meaning := _MEANINGS.get(plain_name(bare))):
        return None
    return with_unit(meaning, standard_unit_name(bracket))


def with_unit(meaning: ColumnMeaning, unit: str) -> ColumnMeaning:
    """Add a unit that is stated separately from the column's name.

    Conflicting units give the unit "both X and Y", which `ColumnLayout` then refuses to read.
    """
    if not unit or unit == meaning.unit or meaning.quantity in ID_QUANTITIES:
        return meaning
    if meaning.quantity == "energy" and unit.startswith("log "):
        return with_unit(meaning._replace(kind="log"), unit.removeprefix("log "))
    if (
        meaning.quantity == "time"
        and unit in ("mjd", "jd", "gps", "unix")
        and meaning.kind in ("", "date", unit)
    ):
        return meaning._replace(kind=unit)
    return meaning._replace(unit=f"both {meaning.unit} and {unit}" if meaning.unit else unit)


def is_vague_energy(name: str) -> bool:
    """Return whether an unknown name looks like that of an energy."""
    return bool(_VAGUE_ENERGY.fullmatch(plain_name(name)))


@lru_cache(maxsize=1024)
def similar_quantity(name: str) -> str | None:
    """Return the quantity that an unknown name resembles, or None."""
    if is_vague_energy(name):
        return "energy"
    if close_matches := difflib.get_close_matches(plain_name(name), _OFTEN_MISSPELT, 1, 0.85):
        return _MEANINGS[close_matches[0]].quantity
    words = {plain_name(name), *map(str.lower, _WORDS.findall(name))}
    for quantity, hints in _HINT_WORDS.items():
        if words & set(hints.split()):
            return quantity
    return None
