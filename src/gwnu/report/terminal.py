"""A result for the terminal."""

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from gwnu.io.notices import wording
from gwnu.io.notices.wording import far_text, odds_text, p_text
from gwnu.model.result import Hosts, Result


def plain_table(*headings: str, left: int = 1) -> Table:
    """Its first `left` columns are text, and the rest numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, heading in enumerate(headings):
        table.add_column(heading, justify="left" if i < left else "right", overflow="fold")
    return table


def printable(text: str) -> Text:
    """Text from outside, which must be neither markup nor a command to the terminal."""
    return Text(text if text.isprintable() else repr(text))


def render(result: Result) -> Group:
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="bold")
    for name, text in _facts(result):
        facts.add_row(name, Text(text))
    title = f"{result.superevent_id or 'GW'} at {result.gw_time}, against {result.sample}"
    return Group(
        Text(wording.headline(result), style="bold"),
        Text(title + "\n"),
        facts,
        *_neutrinos(result),
        *(_hosts(result.hosts) if result.hosts else []),
        *(printable(f"Warning: {warning}") for warning in result.warnings),
    )


def _neutrinos(result: Result) -> list[RenderableType]:
    if not result.neutrinos:
        return []
    shares = [wording.membership(result, each) for each in result.neutrinos]
    shown = any(share is not None for share in shares)
    table = plain_table(
        "neutrino", "Δt s", "RA°", "Dec°", "σ°", "GeV", *["membership"] * shown, "p-value"
    )
    for each, share in zip(result.neutrinos, shares, strict=True):
        table.add_row(
            printable(wording.neutrino_text(result, each)),
            f"{each.dt_s:+.1f}",
            f"{each.ra_deg:.2f}",
            f"{each.dec_deg:+.2f}",
            f"{each.sigma_deg:.2f}",
            f"{each.energy_gev:,.0f}" if each.energy_gev else "–",
            *["–" if share is None else f"{share:.2f}"] * shown,
            "off map" if each.misses_map else p_text(each.p_value),
            style="bold" if each.coincident else None,
        )
    return ["", table]


def _hosts(hosts: Hosts) -> list[RenderableType]:
    if not hosts.galaxies:
        return ["", wording.NO_HOST]
    table = plain_table("galaxy", "RA°", "Dec°", "Mpc", "share")
    for host in hosts.galaxies:
        table.add_row(
            printable(host.name),
            f"{host.ra_deg:.4f}",
            f"{host.dec_deg:+.4f}",
            wording.distance_text(host),
            wording.percent_text(host.share),
        )
    return ["", printable(f"{wording.hosts_heading(hosts)}."), wording.HOST_CAVEAT, table]


def _facts(result: Result) -> list[tuple[str, str]]:
    facts = [("odds", odds_text(result.log10_odds))]
    if result.p_value is not None:
        error = f" ± {result.p_value_error:.1g}" if result.p_value_error else ""
        facts.append(("p-value", p_text(result.p_value, result.p_value_is_bound) + error))
    if result.p_population is not None:
        bound, among = result.p_population_is_bound, wording.population_text(result.population)
        facts.append(("p-population", f"{p_text(result.p_population, bound)}, {among}"))
        facts.append(("false alarms", far_text(result.far_hz, bound)))
    if (place := result.localisation) and any(each.coincident for each in result.neutrinos):
        facts.append(("point at", f"RA {place.ra_deg:.2f}°, Dec {place.dec_deg:+.2f}°"))
        areas = f"{place.area_90_deg2:.3g} deg², of the GW's {result.gw_area_90_deg2:,.0f}"
        facts.append(("90% area", areas))
        if place.distance_mpc:
            facts.append(
                ("distance", f"{place.distance_mpc:.0f} ± {place.distance_error_mpc:.0f} Mpc")
            )
    if result.sensitivity:
        least, greatest = result.sensitivity.fluence_gev_cm2
        facts.append(("sensitivity", f"{least:.2g} to {greatest:.2g} GeV/cm²"))
    if result.e_iso_limit_erg:
        facts.append(("energy limit", f"{result.e_iso_limit_erg:.2g} erg"))
    if wording.names_detectors(result.detectors):
        facts.append(("detectors", wording.detectors_text(result.detectors)))
    if rates := wording.rates_text(result.detectors):
        facts.append(("background", rates))
    return facts
