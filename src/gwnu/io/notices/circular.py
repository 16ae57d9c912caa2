"""A draft GCN Circular, for a person to edit. It says nothing that its notice does not."""

import textwrap
from collections.abc import Sequence

from gwnu.io.notices.notice import Notice, detectors_in
from gwnu.io.notices.wording import (
    HOST_CAVEAT,
    NO_HOST,
    count_text,
    detectors_text,
    far_text,
    gracedb_link,
    label,
    names_detectors,
    p_text,
    percent_text,
    population_text,
    time_text,
    weight_text,
)

_SAMPLES = {
    "tracks": "track-like neutrino candidates",
    "alerts": "public neutrino alerts",
    "followup": "the tracks that IceCube listed in its own follow-up",
}


def draft_circular(notice: Notice) -> str:
    name, count = notice["ref_ID"], notice["n_events_coincident"]
    if notice["alert_type"] == "retraction":
        found = "retraction of the neutrino search"
        parts = [f"LIGO/Virgo/KAGRA have retracted {name}, so our earlier results for it are void."]
    else:
        found = count_text(count, "coincident neutrino candidate")
        parts = [
            _search(notice),
            *(_coincidence(notice) if count else [_null(notice)]),
            *_cautions(notice),
        ]
    test = "TEST, NOT FOR SUBMISSION: " * (notice["alert_tense"] == "test")
    parts = [
        "DRAFT. Check it, add the authors, and remove this line before you submit it.",
        f"SUBJECT: {test}LIGO/Virgo/KAGRA {name}: {found}\n",
        f"[Authors] report on behalf of {notice['mission']}:",
        *parts,
        f"This is notice {notice['id']}, from gwnu {notice['gwnu_version']}, which follows Bartos "
        "et al. 2019 (Phys. Rev. D 100, 083017).",
        *([f"The GW candidate: {link}\n"] if (link := gracedb_link(name)) else []),
    ]
    # What ends in a line break is a table, a link or the subject, and is left as it is.
    wrapped = (
        part.rstrip() if part.endswith("\n") else textwrap.fill(part, 80, break_on_hyphens=False)
        for part in parts
    )
    return "\n\n".join(wrapped) + "\n"


def _search(notice: Notice) -> str:
    alert = notice["gw_alert"]
    used = f"the sky map of its {alert['alert_type'].lower()} alert" if alert else "its sky map"
    whose = f" of {detectors_text(detectors)}" if (detectors := detectors_in(notice)) else ""
    whose *= notice["sample"] != "followup"
    return (
        f"We searched {_SAMPLES[notice['sample']]}{whose} for a counterpart to the "
        "gravitational-wave "
        f"candidate {notice['ref_ID']} of {time_text(notice['trigger_time'])}, using {used}, whose "
        f"90% region covers {notice['gw_area_90_deg2']:,.0f} deg2. The window runs from "
        f"{time_text(notice['observation_start'])} to {time_text(notice['observation_stop'])}."
    )


def _significance(notice: Notice) -> str:
    if notice["p_value"] is None:
        return "The significance was not computed."
    text = f"The p-value on this map is {p_text(notice['p_value'], notice['p_value_is_bound'])}."
    if notice["far_hz"] is None or not notice["n_events_coincident"]:
        return text
    rate = far_text(notice["far_hz"], notice["p_population_is_bound"])
    return f"{text} The false-alarm rate {population_text(notice['population'])} is {rate}."


def _null(notice: Notice) -> str:
    text = f"No neutrino is listed as coincident. {_significance(notice)}"
    if sensitivity := notice.get("neutrino_flux_sensitivity_range"):
        least, most = sensitivity["flux_sensitivity"]
        text += (
            f" Over the 90% region, the sensitivity to an E^-2 fluence is E^2 dN/dE = {least:.2g} "
            f"to {most:.2g} GeV/cm2."
        )
    if limit_erg := notice["e_iso_limit_erg"]:
        text += f" The isotropic energy emitted in neutrinos is below {limit_erg:.2g} erg."
    return text


def _coincidence(notice: Notice) -> list[str]:
    named = names_detectors(detectors_in(notice))
    rows = [
        (
            f"{each.get('detector')} " * named
            + label(each["id"][0], notice["trigger_time"], each["event_dt"]),
            f"{each['event_dt']:+.2f}",
            f"{each['ra']:.2f}",
            f"{each['dec']:+.2f}",
            f"{each['ra_dec_error']:.2f}",
            p_text(each["p_value"]),
        )
        for each in notice["coincident_events"]
    ]
    place = notice["most_probable_direction"]
    where = (
        f"If there is a common source, its likeliest position is RA {place['ra']:.2f} deg, "
        f"Dec {place['dec']:+.2f} deg (J2000), with 90% of the probability within "
        f"{place['ra_dec_error']:.2g} deg."
    )
    if area := notice.get("joint_area_90_deg2"):
        where += f" The joint 90% region covers {area:.3g} deg2."
    if distance := notice.get("luminosity_distance"):
        where += (
            f" The distance is {distance:.0f} +/- {notice['luminosity_distance_error']:.0f} Mpc."
        )
    return [
        f"We find {count_text(len(rows), 'coincident candidate')}. {_significance(notice)}",
        _table(("id", "dt (s)", "RA (deg)", "Dec (deg)", "90% radius (deg)", "p alone"), rows),
        where,
        *(_hosts(notice["host_galaxies"]) if "host_galaxies" in notice else []),
    ]


def _hosts(hosts: Notice) -> list[str]:
    rows = [
        (
            each["name"],
            f"{each['ra']:.4f}",
            f"{each['dec']:+.4f}",
            f"{each['luminosity_distance']:.0f}",
            percent_text(each["share"]),
        )
        for each in hosts["galaxies"]
    ]
    if not rows:
        return [NO_HOST]
    return [
        f"These are the likeliest hosts in {hosts['catalogue']}, "
        f"{weight_text(hosts['weighted_by'])}. {HOST_CAVEAT}",
        _table(("galaxy", "RA (deg)", "Dec (deg)", "distance (Mpc)", "share"), rows),
    ]


def _cautions(notice: Notice) -> list[str]:
    cautions = list(notice["warnings"])
    if not notice["final"]:
        cautions.insert(0, "This result is provisional: more neutrinos may still come.")
    elif not notice["coverage"]["complete"]:
        cautions.insert(0, f"The search is incomplete: {notice['coverage']['reason']}.")
    return [" ".join(cautions)] if cautions else []


def _table(headings: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(headings, *rows, strict=True))
    return "".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) + "\n"
        for name, *cells in (headings, *rows)
    )
