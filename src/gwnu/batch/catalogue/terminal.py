"""A catalogue for the terminal."""

from collections.abc import Iterable, Iterator

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from gwnu.batch.catalogue.results import (
    Catalogue,
    PopulationLimit,
    group_names_by_text,
    warnings_of,
)
from gwnu.io.notices.wording import count_text, odds_text, p_text
from gwnu.report.terminal import plain_table, printable


def render(catalogue: Catalogue) -> Group:
    parts: list[RenderableType] = [Text("No event could be searched.", style="bold")]
    if catalogue.events:
        parts = [_events(catalogue), "", *_p_values(catalogue), *_limits(catalogue)]
    left_out = ((each.not_in_limits, each.name) for each in catalogue.events)
    notes = [
        *_grouped("Set aside", ((each.reason, each.name) for each in catalogue.set_aside)),
        *_grouped("Not in the limits", left_out),
        *map(printable, warnings_of(catalogue, "Warning: ")),
    ]
    return Group(*parts, *[""] * bool(notes), *notes)


def _grouped(heading: str, pairs: Iterable[tuple[str | None, str]]) -> Iterator[Text]:
    for reason, names in group_names_by_text(pairs).items():
        yield printable(f"{heading}: {', '.join(names)}: {reason}")


def _events(catalogue: Catalogue) -> Table:
    weighed = any(event.p_astro < 1 for event in catalogue.events)
    table = plain_table("event", *["p_astro"] * weighed, "ν", "odds", "p-value", "limit erg")
    table.add_column(" map", overflow="fold")
    for event in catalogue.events:
        table.add_row(
            printable(event.name),
            *[f"{event.p_astro:.2f}"] * weighed,
            str(len(event.neutrinos)),
            odds_text(event.log10_odds),
            p_text(event.p_value, event.p_value_is_bound),
            f"{event.e_iso_limit_erg:.1e}" if event.e_iso_limit_erg else "none",
            printable(f" {event.map}"),
        )
    return table


def _p_values(catalogue: Catalogue) -> list[RenderableType]:
    if catalogue.p_value_smallest is None:
        return []
    best, among = catalogue.events[0], count_text(len(catalogue.events), "event")
    smallest = p_text(catalogue.p_value_smallest, catalogue.p_value_smallest_is_bound)
    own = f"{best.name}'s {p_text(best.p_value, best.p_value_is_bound)}, among {among}"
    stacked = p_text(catalogue.p_value_stacked, catalogue.p_value_stacked_is_bound)
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="bold")
    facts.add_row("p-value, smallest", printable(f"{smallest}: {own}"))
    facts.add_row("p-value, stacked", stacked)
    return [facts, ""]


def _limits(catalogue: Catalogue) -> list[RenderableType]:
    count = sum(not event.not_in_limits for event in catalogue.events)
    table = plain_table("α", "limit erg")
    for limit in catalogue.limits:
        table.add_row(f"{limit.alpha:g}", _limit_text(limit))
    among = count_text(count, "event")
    return [f"Limits on E_ν from {among}, if a share α of sources emit it:", table]


def _limit_text(limit: PopulationLimit) -> str:
    if limit.e_iso_limit_erg is None:
        return "none"
    return f"{'unstable: ' * (not limit.stable)}{limit.e_iso_limit_erg:.1e}"
