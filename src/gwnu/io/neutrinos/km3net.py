"""KM3NeT's public alerts. A multiplet was selected for being one, so it is one candidate."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field

from gwnu.io.fields import Time, abbreviated, validated
from gwnu.io.neutrinos.gcn import Dec, Energy, GcnAlertHeader, GcnLocalization, Ra, Radius, revising
from gwnu.io.tables.cells import read_id
from gwnu.io.tables.column_names import GEV
from gwnu.io.timestamps import iso_step_s
from gwnu.io.voevent import VoEvent
from gwnu.model.errors import InputError
from gwnu.model.events import (
    KM3NET,
    Neutrino,
    NeutrinoRetraction,
    RecordFormat,
    Sample,
    UnreadableRevision,
    containment_factor,
)

# The names of a radius, in the order in which they are sought, with what each holds.
_RADII = {
    "src_error_90": 0.9,
    "Error2Radius90": 0.9,
    "Error2Radius68": 0.68,
    "Error2Radius50": 0.5,
    "src_error_50": 0.5,
    "Error2Radius": 0.9,
}
_UNSTATED = (
    "KM3NeT's VOEvent does not say what its radius holds, so 90% is assumed, as in its JSON."
)


def _first_id(ids: object) -> str:
    return read_id(ids[0] if isinstance(ids, list) and ids else ids)


_Id = Annotated[str, BeforeValidator(_first_id)]


class _Heading(GcnAlertHeader):
    id: _Id | None = None
    event_name: _Id | None = None

    @property
    def name(self) -> str:
        if not (name := self.event_name or self.id):
            raise InputError("event_name and id are missing")
        return name


class _Member(BaseModel):
    energy_measured: Energy | None = None


class _Alert(GcnLocalization):
    trigger_time: Time
    event_details: tuple[_Member, ...] = ()


def read_alert(fields: Mapping[str, Any]) -> Neutrino | NeutrinoRetraction:
    """From its JSON. A multiplet has the time that the alert gives, and its highest energy."""
    heading = validated(_Heading, fields)
    if heading.alert_type == "retraction":
        return NeutrinoRetraction(heading.name, Sample.ALERTS, heading.test, KM3NET)
    with revising(
        UnreadableRevision(heading.name, Sample.ALERTS, heading.revision, heading.test, KM3NET)
    ):
        alert = validated(_Alert, fields)
    return Neutrino(
        heading.name,
        alert.trigger_time,
        *alert.position,
        energy_gev=max(
            filter(None, (each.energy_measured for each in alert.event_details)), default=None
        ),
        sample=Sample.ALERTS,
        revision=heading.revision,
        test=heading.test,
        time_step_s=iso_step_s(fields["trigger_time"]),
        form=RecordFormat.GCN_JSON,
        detector=KM3NET,
        alias=heading.id or "",
    )


class _VoAlert(BaseModel):
    time_s: Time = Field(alias="ISOTime")
    ra_deg: Ra = Field(alias="C1")
    dec_deg: Dec = Field(alias="C2")
    radius: Radius


class _VoEnergy(BaseModel):
    energy: Energy


def _energy_gev(value: str, unit: str) -> float:
    """Return a Param's energy in GeV, which is also the unit if it states none."""
    unit = unit.lower() or "gev"
    if unit not in GEV:
        raise InputError(f"its energy is in an unexpected unit, {abbreviated(unit)}")
    return validated(_VoEnergy, {"energy": value}).energy * GEV[unit]


def read_voevent_alert(voevent: VoEvent) -> Neutrino | NeutrinoRetraction:
    """Read an alert in the layout of GCN's VOEvents, or of the one published for KM3-230213A."""
    values = {name.lower(): value for name, value in voevent.values.items()}
    units = {name.lower(): unit.lower() for name, unit in voevent.units.items()}
    in_ivorn = re.search(r"KM3-\d{6}[A-Z]+|[^#]*$", voevent.ivorn)
    name = values.get("event_name") or values.get("identifier") or (in_ivorn and in_ivorn[0])
    as_in_json = {
        "id": values.get("trigid"),
        "event_name": name,
        "alert_type": values.get("alert_type", "initial").lower(),
    }
    heading = validated(_Heading, values | as_in_json)
    test = voevent.test or heading.test
    if heading.alert_type == "retraction" or voevent.retracts:
        return NeutrinoRetraction(heading.name, Sample.ALERTS, test, KM3NET)
    with revising(UnreadableRevision(heading.name, Sample.ALERTS, heading.revision, test, KM3NET)):
        if not (radius := next((each for each in _RADII if each.lower() in values), None)):
            raise InputError("it gives no radius of its position's error")
        alert = validated(_VoAlert, {**voevent.values, "radius": values[radius.lower()]})
        if not {units.get(radius.lower()), units.get("position2d")} <= {"deg", "", None}:
            raise InputError("its position or its radius is not in degrees")
        energies_gev = [
            _energy_gev(group.values["energy_measured"], group.units["energy_measured"])
            for group in voevent.groups
            if group.name.startswith("Nu_Event_") and "energy_measured" in group.values
        ]
        if "energy" in values:  # KM3-230213A's has no Groups
            energies_gev.append(_energy_gev(values["energy"], units["energy"]))
    return Neutrino(
        id=heading.name,
        time_s=alert.time_s,
        ra_deg=alert.ra_deg % 360,
        dec_deg=alert.dec_deg,
        sigma_deg=alert.radius / containment_factor(_RADII[radius]),
        energy_gev=max(energies_gev, default=None),
        sample=Sample.ALERTS,
        revision=heading.revision,
        test=test,
        time_step_s=iso_step_s(voevent.values["ISOTime"]),
        notes=(_UNSTATED,) if radius == "Error2Radius" else (),
        form=RecordFormat.VOEVENT,
        detector=KM3NET,
        alias=heading.id or "",
    )
