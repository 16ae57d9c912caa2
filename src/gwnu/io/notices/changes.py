"""Why an update came and what it changed, as far as two notices show it."""

import math
from collections.abc import Iterator

from gwnu.io.notices.notice import Notice, detectors_in
from gwnu.io.notices.wording import far_text, p_text
from gwnu.model.skymap import separation_deg

_LEAST_MOVE_DEG = 0.05


def is_withdrawal(notice: Notice, previous: Notice | None) -> bool:
    return bool(previous and previous["n_events_coincident"] and not notice["n_events_coincident"])


def update_lines(notice: Notice, previous: Notice | None) -> list[str]:
    if previous is None or previous["alert_type"] == "retraction":
        return ["Why: new input came for an event whose earlier notices are no longer kept."]
    why = "; ".join(_reasons(notice, previous)) or "it was scored again"
    changed = "; ".join(_changes(notice, previous)) or "nothing that shows here"
    return [f"Why: {why}.", f"Changed since notice {previous['record_number']}: {changed}."]


def _reasons(new: Notice, old: Notice) -> Iterator[str]:
    same_odds = math.isclose(new["odds"], old["odds"], rel_tol=1e-6)
    if new["gw_alert"] != old["gw_alert"] and not same_odds:
        yield f"LVK sent a new map, in its {new['gw_alert']['alert_type'].lower()} alert"
    if new["model_version"] != old["model_version"]:
        yield "the search's settings have changed"
    elif _used(new) - _used(old) and _used(old):
        yield f"data of {' and '.join(sorted(_used(new) - _used(old)))} has come"
    elif _used(old) - _used(new) and _used(new):
        yield f"{' and '.join(sorted(_used(old) - _used(new)))} turned out not to have been heard"
    elif _rates(old) and _rates(new) != _rates(old):
        yield "more is known of the background's rate"
    elif not same_odds and new["gw_alert"] == old["gw_alert"]:
        yield "a neutrino arrived, was revised or was withdrawn"
    if new["final"] != old["final"]:
        yield (
            "the window has closed"
            if new["final"]
            else "the last final was early, by a wrong clock"
        )
    elif new["coverage"] != old["coverage"]:
        yield "more is known of when the neutrino stream was heard"
    if old["far_hz"] is None and new["far_hz"] is not None:
        yield "calibration tables have been made"
    if same_odds and old["p_value_is_bound"] and new["p_value"] != old["p_value"]:
        yield "deeper trials have refined the p-value"


def _used(notice: Notice) -> set[str]:
    return {each.name for each in detectors_in(notice) if each.used}


def _rates(notice: Notice) -> list[float | None]:
    return [each.rate_hz for each in detectors_in(notice)]


def _changes(new: Notice, old: Notice) -> Iterator[str]:
    if (before := old["n_events_coincident"]) != (now := new["n_events_coincident"]):
        yield f"coincident neutrinos {before} → {now}"
    before, now = (p_text(each["p_value"], each["p_value_is_bound"]) for each in (old, new))
    if before != now:
        yield f"p-value {before} → {now}"
    if old["far_hz"] is None and new["far_hz"] is not None:
        yield f"false alarms {far_text(new['far_hz'], new['p_population_is_bound'])}"
    was, place = (each.get("most_probable_direction") for each in (old, new))
    if was and not place:
        yield f"the position RA {was['ra']:.2f}°, Dec {was['dec']:+.2f}° no longer stands"
    elif was and place:
        moved_deg = separation_deg(was["ra"], was["dec"], place["ra"], place["dec"])
        if moved_deg >= _LEAST_MOVE_DEG:
            yield f"the position moved by {moved_deg:.2f}°"
        yield from _change("90% area", "{:.3g} deg²", old, new, "joint_area_90_deg2")
        yield from _change("distance", "{:.0f} Mpc", old, new, "luminosity_distance")
    before, now = (
        (each.get("host_galaxies", {}).get("galaxies") or [{}])[0] for each in (old, new)
    )
    if before and now and before["name"] != now["name"]:
        yield f"likeliest host {before['name']} → {now['name']}"
    yield from _change("energy limit", "{:.2g} erg", old, new, "e_iso_limit_erg")
    yield from (
        f"new warning: {w.rstrip('.')}" for w in new["warnings"] if w not in old["warnings"]
    )


def _change(what: str, form: str, old: Notice, new: Notice, field: str) -> Iterator[str]:
    before, now = (form.format(each[field]) if each.get(field) else "none" for each in (old, new))
    if before != now:
        yield f"{what} {before} → {now}"
