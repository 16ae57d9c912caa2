"""The detectors of each sample by name, and which of them a record belongs to."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from gwnu.model.errors import InputError
from gwnu.model.events import ICECUBE, KM3NET, Sample

_PUBLIC = {Sample.ALERTS: (ICECUBE, KM3NET), Sample.FOLLOWUP: (ICECUBE,)}
# Lists name a detector by its configuration too, as IC86 or ARCA021.
_ALSO_CALLED = {ICECUBE: r"icecube.*|ic[-_ ]?\d.*", KM3NET: r"km3net.*|[ao]rca.*"}


@dataclass(frozen=True)
class DetectorRegistry:
    """`given` is whose tracks a source or a file brings, if that has been said."""

    tracks: tuple[str, ...] = (ICECUBE,)
    declared: str = ""

    def __post_init__(self) -> None:
        if self.declared:
            object.__setattr__(self, "given", _named(self.declared, self.tracks))

    def names(self, sample: Sample) -> tuple[str, ...]:
        return _PUBLIC.get(sample, self.tracks)

    def detector_of(self, said: str | None, sample: Sample) -> str:
        """The detector of a record, which may have `said` what that is."""
        if sample in _PUBLIC:
            return _named(said or ICECUBE, self.names(sample))
        if said is None and not self.declared and len(self.tracks) > 1:
            raise InputError(
                f"it does not say which of {_listed(self.tracks)} saw it: give it a `detector`, "
                "set that for its source, or name its file as DETECTOR=FILE"
            )
        name = _named(said or self.declared or self.tracks[0], self.tracks)
        if self.declared and name != self.declared:
            raise InputError(f"its detector is {name}, but it was given as one of {self.declared}")
        return name


def canonical_name(said: str | None) -> str:
    """IceCube or KM3NeT, under any of their names, or else the name itself."""
    plain = (said or ICECUBE).strip().lower()
    return next((name for name, also in _ALSO_CALLED.items() if re.fullmatch(also, plain)), plain)


def _named(said: str, names: tuple[str, ...]) -> str:
    for name in (said.strip().lower(), canonical_name(said)):
        if name in names:
            return name
    raise InputError(f"the detector {said[:40]!r} is unknown; the search has {_listed(names)}")


def _listed(names: Iterable[str]) -> str:
    return " and ".join(", ".join(names).rsplit(", ", 1))
