"""A notice in a few lines, for someone who has just been woken."""

import json

from gwnu.formats.output.notice import Notice
from gwnu.model.times import DAY_S, YEAR_S


def p_text(value: float | None, is_bound: bool = False) -> str:
    return "none" if value is None else f"{'< ' if is_bound else ''}{value:.2g}"


def odds_text(log10_odds: float | None) -> str:
    if log10_odds is None:
        return "0"
    return f"{10**log10_odds:.3g}" if log10_odds < 300 else f"10^{log10_odds:.0f}"


def far_text(far_hz: float | None, is_bound: bool = False) -> str:
    if far_hz is None:
        return "not calibrated"
    if far_hz * DAY_S >= 1:
        text = f"{far_hz * DAY_S:.2g} a day"
    elif far_hz * YEAR_S >= 1:
        text = f"{far_hz * YEAR_S:.3g} a year"
    else:
        text = f"1 in {float(f'{1 / (far_hz * YEAR_S):.2g}'):,.10g} years"
    return f"{'under ' if is_bound else ''}{text}"


def summary_lines(notice: Notice) -> list[str]:
    test = "TEST " if notice["alert_tense"] == "test" else ""
    title = f"{test}{notice['ref_ID']} ({notice['sample']}, notice {notice['record_number']})"
    if notice["alert_type"] == "retraction":
        return [f"{title}: RETRACTED. The GW candidate was withdrawn; stop any follow-up."]
    count = notice["n_events_coincident"]
    found = f"{count or 'no'} coincident neutrino{'s' * (count > 1)}"
    lines = [
        f"{title}, {'final' if notice['final'] else 'provisional'}: {found}",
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
    if notice["final"] and not notice["coverage"]["complete"]:
        lines.append(f"Incomplete: {notice['coverage']['reason']}")
    if notice["alert_tense"] == "archival":
        lines.append("Archival: the merger was over a week old when it was first heard of.")
    return lines


def write_slack(notice: Notice) -> bytes:
    """With markup and link detection off, and the three control characters escaped."""
    text = "\n".join(summary_lines(notice))
    for character, escape in (("&", "&amp;"), ("<", "&lt;"), (">", "&gt;")):
        text = text.replace(character, escape)
    return json.dumps({"text": text, "mrkdwn": False, "parse": "none"}).encode()
