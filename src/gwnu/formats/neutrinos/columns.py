"""The names under which a neutrino's quantities appear, and the unit that each name implies."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

from gwnu.formats import timestamps
from gwnu.formats.fields import shown
from gwnu.model.errors import InputError
from gwnu.model.events import containment_factor


@dataclass(frozen=True)
class Meaning:
    quantity: str
    convert: Callable[[float], float] | None = None  # from the column's unit to gwnu's


@dataclass(frozen=True)
class Column:
    position: int
    name: str  # as written
    convert: Callable[[float], float] | None


def _times(factor: float) -> Callable[[float], float]:
    return lambda value: value * factor


def _power_of_ten(factor: float) -> Callable[[float], float]:
    return lambda value: 10**value * factor


def _names(*parts: str) -> Iterator[str]:
    """Every name made of one word from each part, where `_` stands for no word."""
    return ("".join(words).replace("_", "") for words in product(*map(str.split, parts)))


_DEGREES = {"deg degree degrees _": 1.0, "rad radian radians": 180 / math.pi}
_SMALL_ANGLES = _DEGREES | {"arcmin": 1 / 60, "arcsec": 1 / 3600}
_GEV = {"gev": 1.0, "tev": 1e3, "pev": 1e6}
_ENERGY = "energy e nuenergy enu recoenergy ereco"
_RADIUS = (
    "r radius err error unc uncertainty angerr angerror angularerror angunc angularuncertainty "
    "errorradius poserr poserror srcerror radecerror"
)


def _vocabulary() -> Iterator[tuple[Iterator[str], Meaning]]:
    """Where a table gives a quantity twice, the column whose name comes first here is read."""
    yield _names("id"), Meaning("id")
    yield _names("run", "_ id num number"), Meaning("run")
    yield _names("event evt", "id num number _"), Meaning("event")
    yield _names("_ event", "name"), Meaning("name")
    for name in ("signalness", "revision", "test", "retracted", "sample"):
        yield _names(name), Meaning(name)

    time = "_ time t eventtime event"
    yield _names(time, "mjd", "_ time days day d utc"), Meaning("time", timestamps.from_mjd)
    yield _names(time, "gps", "_ time", "_ s sec seconds"), Meaning("time", timestamps.from_gps)
    yield _names(time, "unix posix", "_ time", "_ s"), Meaning("time", timestamps.from_unix)
    clock = "time datetime timestamp eventtime triggertime isotime utctime utc date"
    yield _names(clock, "_ utc iso"), Meaning("time")

    for units, degrees in _DEGREES.items():
        frame = "_ j2000 icrs"
        yield _names("ra rightascension", frame, units), Meaning("ra", _times(degrees))
        yield _names("dec de decl declination", frame, units), Meaning("dec", _times(degrees))
    for units, degrees in _SMALL_ANGLES.items():
        yield _names("sigma angerr", units), Meaning("sigma", _times(degrees))
    for (units, degrees), percent in product(_SMALL_ANGLES.items(), (90, 68, 50)):
        meaning = Meaning("sigma", _times(degrees / containment_factor(percent / 100)))
        yield _names(_RADIUS, str(percent), units), meaning
        yield _names(_RADIUS, units, str(percent)), meaning
        yield _names(str(percent), _RADIUS, units), meaning

    for unit, gev in _GEV.items():
        yield _names(_ENERGY, unit), Meaning("energy", _times(gev))
        yield _names("log10 log", _ENERGY, unit), Meaning("energy", _power_of_ten(gev))
    # IceCube's own arrays have `logE`, always of GeV.
    yield _names("log10 log", "e energy"), Meaning("energy", _power_of_ten(1))


_MEANINGS = {name: meaning for names, meaning in _vocabulary() for name in names}
_RANK = {name: rank for rank, name in enumerate(_MEANINGS)}
_VAGUE_RADII = frozenset(_names(_RADIUS, " ".join(_SMALL_ANGLES)))
_VAGUE_ENERGY = re.compile(r".*energy.*|(log|log10|ln)?e(nu|reco)?([kmgtpe]?ev)?")
_REQUIRED = {
    "time": "time, mjd or gps",
    "ra": "ra_deg",
    "dec": "dec_deg",
    "sigma": "sigma_deg, or radius_90_deg",
}


@lru_cache(maxsize=1024)
def plain_name(name: str) -> str:
    """`RA [°]` as `radeg`: names are compared without case, spaces or punctuation."""
    name = re.sub(r"[(\[](″|\"|'')[)\]]|″", "arcsec", name)
    name = re.sub(r"[(\[]['′][)\]]|′", "arcmin", name)
    return re.sub(r"[\W_]", "", name.lower().replace("°", "deg").replace("σ", "sigma"))


def quantities(names: Sequence[str]) -> set[str]:
    """What these names stand for, as far as they are known."""
    return {_MEANINGS[name].quantity for name in map(plain_name, names) if name in _MEANINGS}


def find_columns(names: Sequence[str]) -> dict[str, Column]:
    """The column for each quantity that the names hold."""
    plain = [plain_name(name) for name in names]
    columns: dict[str, Column] = {}
    for name in sorted(_MEANINGS.keys() & plain, key=_RANK.__getitem__):
        position, meaning = plain.index(name), _MEANINGS[name]
        if plain.count(name) > 1:
            raise InputError(f"{shown(names[position])} appears twice")
        columns.setdefault(meaning.quantity, Column(position, names[position], meaning.convert))
    return columns


def check_complete(names: Sequence[str], columns: dict[str, Column]) -> None:
    """Refuse names that lack a quantity, or give one in a way that could be misread."""
    for name in names:
        if "sigma" not in columns and plain_name(name) in _VAGUE_RADII:
            raise InputError(
                f"{shown(name)} does not say how much it contains; "
                "name it sigma_deg (per axis) or radius_90_deg"
            )
        if "energy" not in columns and _VAGUE_ENERGY.fullmatch(plain_name(name)):
            raise InputError(
                f"{shown(name)} is not an energy in a known unit; name it energy_gev or energy_tev"
            )
    for quantity, example in _REQUIRED.items():
        if quantity not in columns:
            raise InputError(f"no {example} among {shown(', '.join(names))}")
