"""A notice in a few lines, for someone who has just been woken."""

import json
from collections import Counter

from gwnu.io.notices.changes import is_withdrawal, update_lines
from gwnu.io.notices.notice import Notice, detectors_in
from gwnu.io.notices.wording import (
    HOST_CAVEAT,
    count_text,
    detectors_text,
    far_text,
    gracedb_link,
    names_detectors,
    odds_text,
    p_text,
    percent_text,
    time_text,
)
from gwnu.model.result import STORM

_HOSTS_NAMED = 3


def summary_lines(notice: Notice, previous: Notice | None = None) -> list[str]:
    """`previous` is the notice of the series that the reader had before."""
    test = "TEST " if notice["alert_tense"] == "test" else ""
    title = f"{test}{notice['ref_ID']} ({notice['sample']}, notice {notice['record_number']})"
    if notice["alert_type"] == "retraction":
        lines = [f"{title}: RETRACTED. The GW candidate was withdrawn; stop any follow-up."]
    else:
        found = count_text(notice["n_events_coincident"], "coincident neutrino")
        if is_withdrawal(notice, previous):
            found = "COINCIDENCE WITHDRAWN. No neutrino is coincident now; stop its follow-up."
        lines = [f"{title}, {'final' if notice['final'] else 'provisional'}: {found}"]
        lines += _findings(notice)
    if notice["alert_type"] == "update":
        lines += update_lines(notice, previous)
    if notice["alert_tense"] == "archival":
        lines.append("Archival: the merger was over a week old when it was first heard of.")
    when = f"Merger at {time_text(time)}" if (time := notice.get("trigger_time")) else None
    return [
        *lines,
        *filter(None, [", ".join(filter(None, [when, gracedb_link(notice["ref_ID"])]))]),
    ]


def _findings(notice: Notice) -> list[str]:
    lines = [
        f"p-value {p_text(notice['p_value'], notice['p_value_is_bound'])}, "
        f"false alarms {far_text(notice['far_hz'], notice['p_population_is_bound'])}, "
        f"odds {odds_text(notice['log10_odds'])}",
    ]
    if place := notice.get("most_probable_direction"):
        line = f"RA {place['ra']:.2f}°, Dec {place['dec']:+.2f}°"
        line += f" (90% within {place['ra_dec_error']:.2g}°)"
        if distance := notice.get("luminosity_distance"):
            line += f", {distance:.0f} ± {notice['luminosity_distance_error']:.0f} Mpc"
        lines.append(line)
    elif notice["e_iso_limit_erg"]:
        lines.append(f"Neutrino energy below {notice['e_iso_limit_erg']:.2g} erg")
    if hosts := notice.get("host_galaxies", {}).get("galaxies"):
        named = (f"{host['name']} {percent_text(host['share'])}" for host in hosts[:_HOSTS_NAMED])
        lines.append(f"Likeliest hosts: {', '.join(named)}. {HOST_CAVEAT}")
    if names_detectors(detectors := detectors_in(notice)):
        seen = Counter(each["detector"] for each in notice["coincident_events"])
        listed = " and ".join(f"{count} in {name}" for name, count in sorted(seen.items()))
        lines.append(
            f"Detectors: {detectors_text(detectors)}{f'; coincident: {listed}' * bool(seen)}"
        )
    lines += [
        f"Warning: {each.name} had a storm of background tracks. Treat this result with care."
        for each in detectors
        if each.rate_from == STORM
    ]
    if notice["final"] and not notice["coverage"]["complete"]:
        lines.append(f"Incomplete: {notice['coverage']['reason']}")
    return lines


def write_slack(notice: Notice, previous: Notice | None) -> bytes:
    """With markup and link detection off, and the three control characters escaped."""
    text = "\n".join(summary_lines(notice, previous))
    for character, escape in (("&", "&amp;"), ("<", "&lt;"), (">", "&gt;")):
        text = text.replace(character, escape)
    return json.dumps({"text": text, "mrkdwn": False, "parse": "none"}).encode()
