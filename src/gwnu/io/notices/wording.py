"""Figures and names as people read them, the same in the terminal, messages, pages and pictures."""

import re
from collections.abc import Iterable, Sequence

from gwnu.io.fields import GRACEDB_ID
from gwnu.io.timestamps import from_iso
from gwnu.model.events import ICECUBE
from gwnu.model.result import (
    STORM,
    DetectorCoverage,
    Host,
    Hosts,
    Population,
    Result,
    ScoredNeutrino,
    coincident_neutrinos,
)
from gwnu.model.times import DAY_S, YEAR_S, iso

HOST_CAVEAT = "The shares suppose that the host is in the catalogue."
NO_HOST = "No galaxy of the catalogue lies in the joint region."
_NEGLIGIBLE_LOG10_ODDS = -12
_HASHED_ID = re.compile(r"[0-9a-f]{16}")  # of a row that had none
# A merger's map may lack distances too, and is then compared with those of bursts.
_AMONG = {
    Population.SIGNIFICANT: "significant alerts",
    Population.LOW_SIGNIFICANCE: "low-significance alerts",
    Population.BURST: "alerts without distances",
}


def p_text(value: float | None, is_bound: bool = False) -> str:
    return "none" if value is None else f"{'< ' if is_bound else ''}{value:.2g}"


def odds_text(log10_odds: float | None) -> str:
    if log10_odds is None:
        return "0"
    if log10_odds < _NEGLIGIBLE_LOG10_ODDS:
        return "negligible"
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


def population_text(population: str) -> str:
    return f"among {_AMONG[Population(population)]}"


def percent_text(share: float) -> str:
    return "< 0.1%" if share < 1e-3 else f"{share:.1%}"


def distance_text(host: Host) -> str:
    """In Mpc."""
    digits = int(host.distance_mpc < 100)
    error = f" ± {host.distance_error_mpc:.{digits}f}" if host.distance_error_mpc else ""
    return f"{host.distance_mpc:.{digits}f}{error}"


def time_text(time: str) -> str:
    return f"{time[:19].replace('T', ' ')} UTC"


def count_text(count: int, thing: str) -> str:
    return f"{count or 'no'} {thing}{'s' * (count > 1)}"


def weight_text(weighted_by: str) -> str:
    return "unweighted" if weighted_by == "nothing" else f"weighted by {weighted_by}"


def hosts_heading(hosts: Hosts) -> str:
    return f"Likeliest hosts in {hosts.catalogue}, {weight_text(hosts.weighted_by)}"


def host_mark(rank: int) -> str:
    """Its sign in the picture: a letter, since the neutrinos have the numbers."""
    return chr(ord("A") + rank)


def gracedb_link(superevent_id: str) -> str | None:
    known = GRACEDB_ID.fullmatch(superevent_id)
    return f"https://gracedb.ligo.org/superevents/{superevent_id}/view/" if known else None


def label(neutrino_id: str, gw_time: str, dt_s: float) -> str:
    """A neutrino that came without an id is known by its time of arrival."""
    if not _HASHED_ID.fullmatch(neutrino_id):
        return neutrino_id
    return f"at {iso(from_iso(gw_time) + dt_s)[11:22]}"


def names_detectors(detectors: Iterable[DetectorCoverage]) -> bool:
    """Whether a reader needs telling, since the search is not of IceCube alone."""
    return any(each.name != ICECUBE for each in detectors)


def neutrino_text(result: Result, neutrino: ScoredNeutrino) -> str:
    whose = f"{neutrino.detector} " * names_detectors(result.detectors)
    return whose + label(neutrino.id, result.gw_time, neutrino.dt_s)


def detectors_text(detectors: Iterable[DetectorCoverage]) -> str:
    return ", ".join(
        f"{each.name}{' (not heard, so left out)' * (not each.used)}" for each in detectors
    )


def rate_text(rate_hz: float) -> str:
    return f"{1e3 * rate_hz:.3g} mHz" if rate_hz < 0.1 else f"{rate_hz:.3g} Hz"


def rates_text(detectors: Sequence[DetectorCoverage]) -> str:
    """Those of the streams of tracks."""
    origins = {"measured": "measured", "setting": "as set", STORM: "in a storm"}
    return "; ".join(
        f"{f'{each.name} ' * (len(detectors) > 1)}{rate_text(each.rate_hz)}, "
        f"{origins[each.rate_from]}"
        for each in detectors
        if each.used and each.rate_hz and each.rate_from in origins
    )


def membership(result: Result, neutrino: ScoredNeutrino) -> float | None:
    """None where it means nothing: the strongest of some strays has all of a signal that is nil."""
    has_signal = result.p_value is None or any(each.coincident for each in result.neutrinos)
    return neutrino.membership if has_signal and not neutrino.misses_map else None


def headline(result: Result) -> str:
    """One sentence that says what was found."""
    count, inside = len(coincident_neutrinos(result)), len(result.neutrinos)
    if count:
        p_value = p_text(result.p_value, result.p_value_is_bound).replace("<", "under")
        verb = "is" if count == 1 else "are"
        return (
            f"{count_text(count, 'neutrino')} {verb} coincident with the GW; "
            f"the chance of that from background is {p_value}."
        )
    if not inside:
        return "Nothing was found: no neutrino lies in the window."
    those = "the one neutrino" if inside == 1 else f"the {inside} neutrinos"
    on_map = sum(not neutrino.misses_map for neutrino in result.neutrinos)
    if on_map and result.p_value is None:
        return f"Significance was not computed; the map holds {on_map} of {those} in the window."
    if (result.p_value or 1) < 0.1:
        return "No neutrino is coincident: the small p-value comes from some that miss the map."
    if on_map:
        return f"Nothing was found: background explains {those} in the window."
    return f"Nothing was found: the GW's map is far from {those} in the window."
