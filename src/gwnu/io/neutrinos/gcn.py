"""The fields of GCN's core schemas, which every mission's neutrino alerts share."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal

from pydantic import AliasChoices, BaseModel, BeforeValidator, Field

from gwnu.io.fields import Number
from gwnu.model.errors import InputError
from gwnu.model.events import UnreadableRevision, UnreadableRevisionError, containment_factor


def _axes(error: object) -> object:
    """The radius of a circle, or the semi-axes of an ellipse without its position angle."""
    return error[:2] if isinstance(error, list) else [error]


Ra = Annotated[Number, Field(ge=0, le=360)]
Dec = Annotated[Number, Field(ge=-90, le=90)]
Radius = Annotated[Number, Field(ge=0, le=180)]
Energy = Annotated[Number, Field(gt=0, lt=1e12)]
# GCN's schema says "injection", and IceCube's own page "injections".
_Tense = Literal["current", "archival", "planned", "injection", "injections", "commanded", "test"]
Revision = Annotated[int, Field(ge=0, lt=2**31)]


class GcnNotice(BaseModel):
    alert_tense: _Tense = "current"

    @property
    def test(self) -> bool:
        return self.alert_tense not in {"current", "archival"}


class GcnLocalization(BaseModel):
    ra: Ra
    dec: Dec
    axes_deg: Annotated[list[Radius], Field(min_length=1), BeforeValidator(_axes)] = Field(
        validation_alias=AliasChoices("ra_dec_error", "ra_uncertainty")  # as in early notices
    )
    containment_probability: Annotated[Number, Field(ge=0.01, lt=1)] = 0.9

    @property
    def position(self) -> tuple[float, float, float]:
        """RA, declination and σ. An ellipse becomes the circle of the same area."""
        radius_deg = math.sqrt(self.axes_deg[0] * self.axes_deg[-1])
        sigma_deg = radius_deg / containment_factor(self.containment_probability)
        return self.ra % 360, self.dec, sigma_deg


class GcnAlertHeader(GcnNotice):
    alert_type: Literal["initial", "subsequent", "update", "retraction"] = "initial"
    record_number: Revision = 0

    @property
    def revision(self) -> int:
        """GCN's schema counts records from 1 and VOEvents from 0; either way, updates must win."""
        first = self.alert_type == "initial" and self.record_number <= 1
        return 0 if first else max(1, self.record_number)


@contextmanager
def revising(revision: UnreadableRevision) -> Iterator[None]:
    """If a revision cannot be read, results that use an earlier one must still say so."""
    try:
        yield
    except InputError as error:
        raise UnreadableRevisionError(error, revision) if revision.revision else error from None
