"""Searching a catalogue from Python, exactly as `gwnu catalogue` does."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from gwnu.batch.catalogue.neutrino_lists import NeutrinoLists
from gwnu.batch.catalogue.results import Catalogue
from gwnu.batch.catalogue.runner import EVENTS, CatalogueRunner
from gwnu.batch.catalogue.selection import CatalogueCandidate, EventSelector
from gwnu.batch.catalogue.stacking import catalogue_of
from gwnu.batch.jobs.executors import executor
from gwnu.disk import read_file
from gwnu.io.gw.candidate import Gw, gw_label
from gwnu.io.gw.event_properties import EventProperties, read_properties
from gwnu.io.neutrinos.loading import Neutrinos, sources_in
from gwnu.io.neutrinos.uptime import read_uptime
from gwnu.io.paths import PathLike, Paths, as_paths, files_in, with_detector
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.model.errors import InputError, located
from gwnu.report.progress import ProgressMeter
from gwnu.settings.daemon import GraceDbSettings
from gwnu.settings.loading import load_settings, with_trials


def catalogue(
    gws: Gw | Iterable[Gw],
    neutrinos: Neutrinos,
    *,
    uptime: Paths = None,
    events: Paths = None,
    kind: str | Iterable[str] | None = None,
    trials: int | None = None,
    seed: int | None = None,
    config: PathLike | None = None,
    columns: Mapping[str, str] | None = None,
    out: PathLike | None = None,
    scheduler: str | None = None,
) -> Catalogue:
    """Search many gravitational waves for neutrinos, and limit what their sources emit.

    Args:
        gws: Sky maps, alerts, folders of them, or superevent ids. An alert may be a dict.
        neutrinos: As for `score`, of any size.
        uptime: Lists of good runs.
        events: Tables of the events' properties, which give p_astro and the kind.
        kind: Keeps only these kinds: "BNS", "NSBH", "BBH", or the table's own.
        trials: Weighted background trials for each map; 0 skips the p-values.
        seed: Seeds the trials.
        config: A TOML file of settings.
        columns: What the neutrinos' columns are, as for `score`.
        out: A folder for the tables, the plots and each event's products.
        scheduler: The address of a dask.distributed scheduler. Without one it uses threads.

    Raises:
        InputError: A list, table or argument cannot be used. A bad map is only set aside.
        TransportError: GraceDB was needed and did not answer.
    """
    return search_catalogue(
        gws, neutrinos, uptime=uptime, events=events, kind=kind, trials=trials, seed=seed,
        config=config, columns=columns, out=out, scheduler=scheduler, workers=None, threads=True,
    )  # fmt: skip


def search_catalogue(
    gws: Gw | Iterable[Gw], neutrinos: Neutrinos, *, uptime: Paths, events: Paths,
    kind: str | Iterable[str] | None, trials: int | None, seed: int | None, config: PathLike | None,
    columns: Mapping[str, str] | None, out: PathLike | None, scheduler: str | None,
    workers: int | None, threads: bool,
) -> Catalogue:  # fmt: skip
    """As `catalogue`, with a choice of processes for the command."""
    settings = load_settings(None if config is None else Path(config))
    search = with_trials(settings.search, trials, seed)
    settings = settings.model_copy(update={"search": search})
    sources, tables, run_lists = (
        sources_in(neutrinos),
        as_paths(events, "events"),
        as_paths(uptime, "uptime"),
    )
    column_mapping, runs = (
        ColumnMapping(columns, registry=search.registry()),
        read_uptime(run_lists, search.registry()),
    )
    selection = EventSelector(_properties(tables), settings.gracedb or GraceDbSettings())
    others = [*(each for each in sources if isinstance(each, Path)), *tables, *run_lists]
    others = [with_detector(path)[1] for path in others]
    gws = [gws] if isinstance(gws, str | os.PathLike | Mapping) else [*gws]
    folder = _folder(out, [*others, *(Path(gw_label(gw)) for gw in gws)])
    subjects = selection.candidates(
        gws,
        {path.resolve() for path in files_in(others)},
        {each.strip().upper() for each in ([kind] if isinstance(kind, str) else kind or ())},
    )
    are_mocks = any(each.alert and each.alert.test for each in subjects)
    times_s, reach_s = [each.time_s for each in subjects], max(map(abs, search.priors.window_s))
    with executor(scheduler, workers, threads=threads) as pool, ProgressMeter() as meter:
        searcher = CatalogueRunner(settings, selection, times_s, folder, config)
        show = partial(_show_reading, meter)
        lists = NeutrinoLists(
            sources, column_mapping, runs, times_s, reach_s, show, with_tests=are_mocks
        )
        scored = searcher.search(subjects, lists, pool, meter)
    warnings = [*lists.warnings, *_doubts(subjects, bool(tables), {*lists.detectors} - {*runs})]
    warnings += ["These events are mocks or tests."] * are_mocks
    if folder and not scored and (folder / EVENTS).exists():
        warnings.append(f"With no event to write, the earlier results in {folder} are left alone.")
        folder = None
    found = catalogue_of(scored, search.priors, selection.set_aside, warnings)
    if folder:
        from gwnu.batch.catalogue.output import write_catalogue  # slow to import

        write_catalogue(folder, found, scored, search.priors)
    return found


def _folder(out: PathLike | None, inputs: Iterable[Path]) -> Path | None:
    """Made at once, to fail before the work if at all."""
    if out is None:
        return None
    place = Path(out).resolve()
    for path in inputs:
        if place.is_relative_to(path.resolve()) or path.resolve().is_relative_to(place / EVENTS):
            raise InputError(f"{out}: what is written there would mix with {path}; choose another")
    try:
        Path(out).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    return Path(out)


def _properties(paths: Iterable[Path]) -> list[EventProperties]:
    rows = []
    for path in paths:
        with located(path):
            rows += read_properties(read_file(path))
    return rows


def _show_reading(meter: ProgressMeter, share: float) -> None:
    meter.show("Reading neutrinos", round(1000 * share), 1000)


def _doubts(
    subjects: Sequence[CatalogueCandidate], has_table: bool, without_runs: set[str]
) -> Iterator[str]:
    if without_runs:
        names = ", ".join(sorted(without_runs))
        yield f"No good runs were given for {names}, so only long gaps count as downtime."
    bare = (each for each in subjects if not each.alert and not each.properties)
    if has_table and (names := ", ".join(each.name for each in bare)):
        yield f"Not in the table of events, and so taken as real: {names}."
