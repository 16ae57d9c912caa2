"""The notice: GCN's core schemas, with the field names of IceCube's `lvk_nu_track_search`."""

import base64
import hashlib
import json
from dataclasses import asdict
from typing import Any

from gwnu.io.gw.skymap_writer import write_skymap
from gwnu.io.notices.wording import HOST_CAVEAT
from gwnu.io.timestamps import from_iso
from gwnu.model.events import containment_factor
from gwnu.model.notice import NoticeHeader
from gwnu.model.result import DetectorCoverage, Hosts, Result, ScoredNeutrino, coincident_neutrinos
from gwnu.model.skymap import SkyMap
from gwnu.model.times import iso
from gwnu.version import VERSION

SCHEMA_ID = "urn:gwnu:notice:1"
MAP_FIELD = "healpix_file"

Notice = dict[str, Any]


def make_notice(
    heading: NoticeHeader, result: Result | None, joint_map: SkyMap | None = None
) -> Notice:
    """A retraction has no result.

    The id ends in a digest of the rest, less the time of issue. So no other result can ever take
    it, even after a restore from backup or at a second site.
    """
    kind, created_s = heading.gw_alert_kind, heading.gw_alert_created_s
    notice = {
        "$schema": SCHEMA_ID,
        "mission": heading.reporter,
        "instrument": f"gwnu-{heading.sample}",  # by which SkyPortal tells notices apart
        "record_number": heading.record_number,
        "alert_type": heading.alert_type,
        "alert_tense": "test" if heading.test else "archival" if heading.archival else "current",
        "final": heading.final,
        "retraction": result is None,
        "ref_type": "GW",
        "ref_instrument": "LVK",
        "ref_ID": heading.superevent_id,
        "gw_alert": kind
        and created_s
        and {"alert_type": kind.upper(), "time_created": iso(created_s)},
        "sample": heading.sample.value,
        **(result_fields(result) if result else _no_findings(heading)),
        "gwnu_version": VERSION,
    }
    if result and joint_map and "most_probable_direction" in notice:
        notice[MAP_FIELD] = base64.b64encode(joint_fits(result, joint_map)).decode()
    digest = hashlib.sha256(write_notice(notice).encode()).hexdigest()[:8]
    name = f"{heading.superevent_id}-{heading.sample}-{heading.record_number}-{digest}"
    return {"$schema": SCHEMA_ID, "id": name, "alert_datetime": iso(heading.issued_s), **notice}


def write_notice(notice: Notice, indent: int | None = None) -> str:
    return json.dumps(notice, allow_nan=False, indent=indent)


def without_map(notice: Notice) -> Notice:
    return {key: value for key, value in notice.items() if key != MAP_FIELD}


def detectors_in(notice: Notice) -> list[DetectorCoverage]:
    """A retraction names none, nor does a notice that an earlier gwnu stored."""
    return [DetectorCoverage(**each) for each in notice.get("detectors", ())]


def joint_fits(result: Result, joint_map: SkyMap) -> bytes:
    """The same result always gives the same bytes."""
    time_s = from_iso(result.gw_time)
    return write_skymap(joint_map, time_s=time_s, superevent_id=result.superevent_id, is_joint=True)


def result_fields(result: Result) -> Notice:
    """What a notice says of a result. Neutrinos that are not coincident stay confidential."""
    listed = coincident_neutrinos(result)
    start_s, stop_s = (from_iso(result.gw_time) + dt_s for dt_s in result.window_s)
    fields: Notice = {
        "trigger_time": result.gw_time,
        "observation_start": iso(start_s),
        "observation_stop": iso(stop_s),
        "odds": result.odds,
        "log10_odds": result.log10_odds,
        "p_value": result.p_value,
        "p_value_error": result.p_value_error,
        "p_value_is_bound": result.p_value_is_bound,
        "population": result.population.value,
        "p_population": result.p_population,
        "p_population_is_bound": result.p_population_is_bound,
        "pval_bayesian": result.p_population,
        "pval_generic": None,  # IceCube's other search, which gwnu does not run
        "far_hz": result.far_hz,
        "n_events_coincident": len(listed),
        "coincident_events": [_coincident_event(neutrino) for neutrino in listed],
        "gw_area_90_deg2": result.gw_area_90_deg2,
        **(_pointing(result, listed) if listed else {}),
        "e_iso_limit_erg": result.e_iso_limit_erg,
        "coverage": {"complete": result.coverage.complete, "reason": result.coverage.reason},
        "detectors": [asdict(each) for each in result.detectors],
        "warnings": list(result.warnings),
        "model_version": result.model_version,
    }
    if result.far_hz is not None:
        fields["far"] = result.far_hz  # GCN's name for it, which may not be null
    if result.coverage.complete:
        fields["observation_livetime"] = result.window_s[1] - result.window_s[0]
    if result.sensitivity:
        fields["neutrino_flux_sensitivity_range"] = {
            "flux_sensitivity": list(result.sensitivity.fluence_gev_cm2),
            "sensitive_energy_range": list(result.sensitivity.energy_range_gev),
        }
    return fields


def _no_findings(heading: NoticeHeader) -> Notice:
    time = {} if heading.gw_time_s is None else {"trigger_time": iso(heading.gw_time_s)}
    return {**time, "n_events_coincident": 0, "coincident_events": []}


def _hosts(hosts: Hosts) -> Notice:
    return {
        "catalogue": hosts.catalogue,
        "weighted_by": hosts.weighted_by,
        "note": HOST_CAVEAT,
        "galaxies": [
            {
                "name": host.name,
                "ra": host.ra_deg,
                "dec": host.dec_deg,
                "luminosity_distance": host.distance_mpc,
                "luminosity_distance_error": host.distance_error_mpc,
                "share": host.share,
            }
            for host in hosts.galaxies
        ],
    }


def _circle(ra_deg: float, dec_deg: float, radius_90_deg: float) -> Notice:
    return {
        "ra": ra_deg,
        "dec": dec_deg,
        "ra_dec_error": radius_90_deg,
        "containment_probability": 0.9,
        "systematic_included": False,
    }


def _track_circle(neutrino: ScoredNeutrino) -> Notice:
    return _circle(neutrino.ra_deg, neutrino.dec_deg, neutrino.sigma_deg * containment_factor(0.9))


def _coincident_event(neutrino: ScoredNeutrino) -> Notice:
    circle = _track_circle(neutrino)
    return {
        "id": [neutrino.id],
        "detector": neutrino.detector,
        "event_dt": neutrino.dt_s,
        **circle,  # where IceCube's schema has it
        "localization": circle,  # and where its notices do
        "event_pval_bayesian": neutrino.p_population,
        "event_pval_generic": None,
        "p_value": neutrino.p_value,
        "membership": neutrino.membership,
    }


def _pointing(result: Result, listed: list[ScoredNeutrino]) -> Notice:
    if (joint := result.localisation) is None:
        return {"most_probable_direction": _track_circle(listed[0])}
    fields: Notice = {
        "most_probable_direction": _circle(joint.ra_deg, joint.dec_deg, joint.radius_90_deg),
        "joint_area_50_deg2": joint.area_50_deg2,
        "joint_area_90_deg2": joint.area_90_deg2,
    }
    if joint.distance_mpc is not None:
        fields["luminosity_distance"] = joint.distance_mpc
        fields["luminosity_distance_error"] = joint.distance_error_mpc
    if result.hosts:
        fields["host_galaxies"] = _hosts(result.hosts)
    return fields
