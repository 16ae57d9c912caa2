"""What arrives from outside, once it has been read and checked."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import ClassVar

from gwnu.model.errors import InputError
from gwnu.model.times import iso


def containment_factor(probability: float) -> float:
    """The radius that holds `probability` of a circular Gaussian, in units of its σ."""
    return math.sqrt(-2 * math.log1p(-probability))


class Sample(StrEnum):
    """A neutrino selection. Each is its own search, with its own background."""

    TRACKS = "tracks"  # the paper's dense stream
    ALERTS = "alerts"  # public Gold, Bronze and cascade alerts, scored by signalness
    FOLLOWUP = "followup"  # the tracks that IceCube lists in its own follow-up of a GW alert


@dataclass(frozen=True, slots=True)
class Neutrino:
    """One candidate. Its `id` is the same in every revision and format of the event."""

    id: str
    time_s: float
    ra_deg: float
    dec_deg: float
    sigma_deg: float  # per axis, as reported; the search applies its floor
    energy_gev: float | None = None
    sample: Sample = Sample.TRACKS
    signalness: float | None = None  # the alerts sample has this, and an energy
    revision: int = 0
    test: bool = False


@dataclass(frozen=True, slots=True)
class NeutrinoRetraction:
    """Withdraws every revision of a neutrino."""

    id: str
    sample: Sample
    test: bool = False


@dataclass(frozen=True, slots=True)
class TrackList:
    """IceCube's follow-up of one superevent. A newer list replaces an older one whole."""

    sample: ClassVar[Sample] = Sample.FOLLOWUP
    superevent_id: str
    created_s: float
    neutrinos: tuple[Neutrino, ...]
    test: bool = False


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


Message = GwAlert | Neutrino | NeutrinoRetraction | TrackList | Heartbeat


def supersedes(new: Neutrino, old: Neutrino) -> bool:
    """Whether `new` replaces `old`, which has the same id and came before it."""
    if new.revision != old.revision:
        return new.revision > old.revision
    if abs(new.time_s - old.time_s) > 1:
        raise InputError(
            f"the id {new.id!r} names two neutrinos, at {iso(old.time_s)} and {iso(new.time_s)}"
        )
    # A public alert comes in two formats, which round differently; any other has been corrected.
    return new != old and new.sample is not Sample.ALERTS
