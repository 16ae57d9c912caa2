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
    quantity: str
    kind: str = ""  # a time's scale, a radius's percentage, or "log" for an energy
    unit: str = ""  # as `unit_named` gives it; "" if none is stated
    rank: int = 0  # of two columns for one quantity, the lower is read


DEGREES = {"deg": 1.0, "rad": 180 / math.pi}
SMALL_ANGLES = DEGREES | {
    "arcmin": 1 / 60,
    "arcsec": 1 / 3600,
    "mas": 1 / 3.6e6,
    "mrad": 0.18 / math.pi,
}
GEV = {"gev": 1.0, "tev": 1e3, "pev": 1e6, "eev": 1e9, "mev": 1e-3, "kev": 1e-6, "ev": 1e-9}
DATE_ORDERS = ("ymd", "dmy", "mdy")
REQUIRED = frozenset({"time", "ra", "dec", "sigma"})
IDS = frozenset({"id", "run", "event", "subevent", "name"})

_SPELLINGS = {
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
    **{unit: unit for unit in ("mas", "mrad", "mjd", "jd", "gps", "unix", *GEV)},
    **{f"log {u}": f"log{u} log10{u} dex{u} loge{u} log10e{u}" for u in GEV},
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_ENERGY = (
    "energy e nuenergy enu recoenergy ereco neutrinoenergy energynu energyreco recoe erec "
    "reconstructedenergy emu emuon muenergy muonenergy energymu mue energyproxy eproxy "
    "muonenergyproxy muex trkse"
)
_RADIUS = (
    "r radius err error unc uncertainty angerr angerror angularerror angunc angularuncertainty "
    "errorradius poserr poserror srcerror radecerror"
)
_NUMBER = "id num number no nr"


def _names(*parts: str) -> Iterator[str]:
    """Every name made of one word from each part, where `_` stands for no word."""
    return ("".join(words).replace("_", "") for words in product(*map(str.split, parts)))


def _labels() -> Iterator[tuple[Iterator[str], ColumnMeaning]]:
    yield (
        _names("id runnumeventnum runeventnum runevent runideventid neutrinoid nuid"),
        ColumnMeaning("id"),
    )
    yield _names("run", f"_ {_NUMBER}"), ColumnMeaning("run")
    yield _names("event evt", f"{_NUMBER} _"), ColumnMeaning("event")
    yield _names("subevent", f"_ {_NUMBER}"), ColumnMeaning("subevent")
    yield _names("_ event", "name"), ColumnMeaning("name")
    yield _names("revision rev", "_ num number no nr"), ColumnMeaning("revision")
    yield _names("recordnumber"), ColumnMeaning("revision")
    yield _names("signalness"), ColumnMeaning("signalness")
    yield (
        _names("pastro signal signalprob signalprobability psignal"),
        ColumnMeaning("signalness", "alias"),
    )
    for flag in ("test", "retracted"):
        yield _names("_ is", flag), ColumnMeaning(flag)
    yield _names("sample"), ColumnMeaning("sample")
    yield _names("detector", "_ name"), ColumnMeaning("detector")


def _times() -> Iterator[tuple[Iterator[str], ColumnMeaning]]:
    time = "_ time t eventtime event"
    yield _names(time, "mjd", "_ time days day d utc"), ColumnMeaning("time", "mjd")
    yield _names(time, "gps", "_ time", "_ s sec seconds"), ColumnMeaning("time", "gps")
    yield _names(time, "unix posix", "_ time", "_ s"), ColumnMeaning("time", "unix")
    clock = "time datetime timestamp eventtime triggertime isotime utctime utc ut arrivaltime"
    yield _names(clock, "_ utc ut iso"), ColumnMeaning("time")
    yield _names(time, "jd", "_ days day d utc"), ColumnMeaning("time", "jd")
    yield _names("date eventdate obsdate dateobs", "_ utc ut iso"), ColumnMeaning("time", "date")
    for order in DATE_ORDERS:
        yield _names("date", order), ColumnMeaning("time", "date", order)


def _angles() -> Iterator[tuple[Iterator[str], ColumnMeaning]]:
    def spelt(*units: str) -> Iterator[tuple[str, str]]:
        return ((_SPELLINGS[unit] if unit else "_", unit) for unit in units)

    frame = "_ j2000 icrs 2000"
    for words, unit in spelt("deg", "", "rad", "hour"):
        yield _names("ra rightascension", frame, words), ColumnMeaning("ra", "", unit)
    for words, unit in spelt("deg", "", "rad", "dms"):
        yield _names("dec de decl declination", frame, words), ColumnMeaning("dec", "", unit)
    small = list(spelt("deg", "", "rad", "arcmin", "arcsec"))
    for words, unit in small:
        yield _names("sigma angerr", words), ColumnMeaning("sigma", "", unit)
    for (words, unit), percent in product(small, ("90", "68", "50")):
        meaning = ColumnMeaning("sigma", percent, unit)
        yield _names(_RADIUS, percent, words), meaning
        yield _names(_RADIUS, words, percent), meaning
        yield _names(percent, _RADIUS, words), meaning
    for words, unit in small:
        yield _names(_RADIUS, words), ColumnMeaning("sigma", "vague", unit)


def _energies() -> Iterator[tuple[Iterator[str], ColumnMeaning]]:
    for name, unit in product(_ENERGY.split(), GEV):
        yield _names(name, unit), ColumnMeaning("energy", "", unit)
        yield _names("log10 log", name, unit), ColumnMeaning("energy", "log", unit)
    yield _names("log10 log", "e energy"), ColumnMeaning("energy", "icecube log")  # always of GeV
    yield _names(_ENERGY), ColumnMeaning("energy")
    yield _names("log10 log", _ENERGY), ColumnMeaning("energy", "log")


def _vocabulary() -> dict[str, ColumnMeaning]:
    meanings: dict[str, ColumnMeaning] = {}
    for names, meaning in (*_labels(), *_times(), *_angles(), *_energies()):
        for name in names:
            if name not in meanings:
                meanings[name] = ColumnMeaning(*meaning[:3], len(meanings))
    return meanings


_MEANINGS = _vocabulary()
_VAGUE_ENERGY = re.compile(r".*energy.*|(log|log10|ln)?e(nu|reco|mu)?([kmgtpe]?ev)?")
_WORDS = re.compile(r"[GTP]eV|[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_TELLING_WORDS = {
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
    """`RA [°]` as `radeg`: names are compared without case, spaces or punctuation."""
    name = re.sub(r"[(\[](″|\"|'')[)\]]|″", "arcsec", name)
    name = re.sub(r"[(\[]['′][)\]]|′", "arcmin", name)
    return re.sub(r"[\W_]", "", name.lower().replace("°", "deg").replace("σ", "sigma"))


def unit_named(text: str) -> str:
    """gwnu's word for a unit: "" for none, and the text itself for one that it does not know."""
    bare = text.strip().strip("[]()").strip()
    if bare in ("%", "'", '"'):
        return {"%": "percent", "'": "arcmin", '"': "arcsec"}[bare]
    if is_blank(bare) or not plain_name(bare):
        return ""
    return _UNITS.get(plain_name(bare), bare)


def is_unit(text: str) -> bool:
    return plain_name(text) in _UNITS


def split_unit(name: str) -> tuple[str, str]:
    """`E_mu [TeV]` as its name and its unit, which is "" without brackets."""
    match = re.fullmatch(r"(.+?)\s*(\[.*\]|\([^()]*\))", name.strip(), re.DOTALL)
    return (match[1], match[2]) if match else (name, "")


@lru_cache(maxsize=1024)
def meaning_of(name: str) -> ColumnMeaning | None:
    """What a name stands for, with any unit that it holds."""
    if meaning := _MEANINGS.get(plain_name(name)):
        return (
            meaning._replace(unit="percent")
            if "%" in name and meaning.quantity == "signalness"
            else meaning
        )
    bare, bracket = split_unit(name)
    if not bracket or not (meaning := _MEANINGS.get(plain_name(bare))):
        return None
    return with_unit(meaning, unit_named(bracket))


def with_unit(meaning: ColumnMeaning, unit: str) -> ColumnMeaning:
    """Add a unit that is stated apart. Two that differ make one that nothing is read in."""
    if not unit or unit == meaning.unit or meaning.quantity in IDS:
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
    return bool(_VAGUE_ENERGY.fullmatch(plain_name(name)))


@lru_cache(maxsize=1024)
def similar_quantity(name: str) -> str | None:
    """The quantity of which an unknown name reminds one."""
    if is_vague_energy(name):
        return "energy"
    if near := difflib.get_close_matches(plain_name(name), _OFTEN_MISSPELT, 1, 0.85):
        return _MEANINGS[near[0]].quantity
    words = {plain_name(name), *map(str.lower, _WORDS.findall(name))}
    return next((q for q, telling in _TELLING_WORDS.items() if words & set(telling.split())), None)
