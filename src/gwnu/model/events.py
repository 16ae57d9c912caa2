"""What arrives from outside, once it has been read and checked."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import ClassVar

from gwnu.model.errors import InputError

ICECUBE, KM3NET = "icecube", "km3net"  # the detectors that need no settings


def containment_factor(probability: float) -> float:
    """The radius that holds `probability` of a circular Gaussian, in units of its σ."""
    return math.sqrt(-2 * math.log1p(-probability))


class Sample(StrEnum):
    """A neutrino selection. Each is its own search, with its own background."""

    TRACKS = "tracks"  # dense streams, such as the paper's
    ALERTS = "alerts"  # IceCube's and KM3NeT's public alerts, scored by signalness
    FOLLOWUP = "followup"  # the tracks that IceCube lists in its own follow-up of a GW alert


class RecordFormat(StrEnum):
    """How a neutrino's record was written."""

    TABLE = "table"  # or a plain JSON record
    GCN_JSON = "gcn json"
    VOEVENT = "voevent"


@dataclass(frozen=True, slots=True)
class Neutrino:
    """One record of a candidate. `model.identity` says which records are of one."""

    id: str
    time_s: float
    ra_deg: float
    dec_deg: float
    sigma_deg: float  # per axis, as reported; the search applies its floor
    energy_gev: float | None = None
    sample: Sample = Sample.TRACKS
    signalness: float | None = None  # IceCube's alerts have this, and an energy
    revision: int = 0
    test: bool = False
    # What the time's last digit is worth; 0 where nothing else can be a record of it but by its id.
    time_step_s: float = field(default=0.0, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)  # warnings for results that use it
    form: RecordFormat = field(default=RecordFormat.TABLE, compare=False)
    detector: str = ICECUBE  # ids are each detector's own
    alias: str = field(default="", compare=False)  # another id, by which it may be retracted


@dataclass(frozen=True, slots=True)
class NeutrinoRetraction:
    """Withdraws every revision of a neutrino."""

    id: str
    sample: Sample
    test: bool = False
    detector: str = ICECUBE


@dataclass(frozen=True, slots=True)
class UnreadableRevision:
    """A revision of which nothing could be read but that it exists."""

    id: str
    sample: Sample
    revision: int
    test: bool = False
    detector: str = ICECUBE


class UnreadableRevisionError(InputError):
    def __init__(self, cause: object, revision: UnreadableRevision) -> None:
        super().__init__(str(cause))
        self.revision = revision

    def __reduce__(self) -> tuple[type["UnreadableRevisionError"], tuple[str, UnreadableRevision]]:
        return type(self), (str(self), self.revision)


@dataclass(frozen=True, slots=True)
class TrackList:
    """IceCube's follow-up of one superevent. A newer list replaces an older one whole."""

    sample: ClassVar[Sample] = Sample.FOLLOWUP
    superevent_id: str
    created_s: float
    neutrinos: tuple[Neutrino, ...]
    test: bool = False
    gw_time_s: float | None = None  # None in a retraction


@dataclass(frozen=True, slots=True)
class Heartbeat:
    """GCN's sign of life."""

    time_s: float


class AlertKind(StrEnum):
    """LVK alert types, in the order in which an event passes through them."""

    EARLY_WARNING = "earlywarning"
    PRELIMINARY = "preliminary"
    INITIAL = "initial"
    UPDATE = "update"
    RETRACTION = "retraction"


@dataclass(frozen=True, slots=True)
class Trigger:
    """What the search needs to know of a GW candidate, besides its map."""

    time_s: float
    instruments: tuple[str, ...] = ()  # empty if unknown
    significant: bool = True
    burst: bool = False
    far_hz: float | None = None
    p_terrestrial: float | None = None
    snr: float | None = None


@dataclass(frozen=True, slots=True)
class GwAlert:
    """One revision of a superevent. Only a retraction has no trigger."""

    superevent_id: str
    kind: AlertKind
    created_s: float
    trigger: Trigger | None
    skymap_fits: bytes | None = field(default=None, repr=False)  # read only when it is scored
    skymap_name: str | None = None  # the GraceDB file that a VOEvent links to
    test: bool = False


Record = Neutrino | NeutrinoRetraction | UnreadableRevision
Message = GwAlert | Record | TrackList | Heartbeat


def notes_of(messages: Iterable[Message]) -> list[str]:
    """The warnings that these neutrinos carry, each once."""
    each = dict.fromkeys(message.notes for message in messages if isinstance(message, Neutrino))
    return list(dict.fromkeys(note for notes in each for note in notes))
