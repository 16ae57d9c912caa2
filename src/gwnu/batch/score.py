"""Scoring one event from Python, exactly as `gwnu score` does."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from gwnu.io.gw.candidate import Candidate, Gw, TriggerOverrides, gw_label, read_candidate
from gwnu.io.gw.skymap_reader import instruments_in
from gwnu.io.neutrinos.loading import (
    Neutrinos,
    one_sample,
    read_chunks,
    sort_neutrinos,
    sources_in,
    sources_label,
)
from gwnu.io.neutrinos.uptime import read_uptime
from gwnu.io.paths import PathLike, Paths, as_paths
from gwnu.io.search_loader import load_search
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.io.timestamps import from_any
from gwnu.model.coarsening import coarsen
from gwnu.model.errors import InputError, located
from gwnu.model.events import Message, Neutrino, Sample, TrackList, notes_of
from gwnu.model.result import Analysis, Result, attach_products
from gwnu.model.times import iso
from gwnu.observation.duplicates import distinct
from gwnu.observation.file_livetime import detector_coverage
from gwnu.report.advice import with_advice
from gwnu.report.products import ResultProducts
from gwnu.search.analysis import EventSearch
from gwnu.settings.daemon import GraceDbSettings, Settings
from gwnu.settings.loading import load_settings, with_trials
from gwnu.settings.search import NoiseSettings

_SAME_SUPEREVENT_S = 10.0  # an early warning's time may be seconds off
_KEPT_PIXELS = 25_000  # of the GW's map, for the picture: a program may hold many results


def score(
    gw: Gw,
    neutrinos: Neutrinos | None = None,
    *,
    trials: int | None = None,
    seed: int | None = None,
    p_terrestrial: float | None = None,
    snr: float | None = None,
    config: PathLike | None = None,
    time: str | float | None = None,
    instruments: str | Iterable[str] | None = None,
    columns: Mapping[str, str] | None = None,
    uptime: Paths = None,
) -> Result:
    """Give the odds that a gravitational wave and some neutrinos share a source.

    Args:
        gw: An alert or sky map file, an alert as a dict, or a superevent id to fetch from GraceDB.
        neutrinos: Files, astropy tables, structured arrays, data frames, or records with the keys
            id, time, ra_deg, dec_deg, sigma_deg and, if they are needed, energy_gev and detector.
            Those outside the window are ignored.
        trials: Weighted background trials; 0 skips the p-values.
        seed: Seeds the trials.
        p_terrestrial: Makes it a low-significance search, with this chance of noise.
        snr: The network signal-to-noise ratio, which public alerts do not give.
        config: A TOML file of settings.
        time: The GW's, for a map whose header lacks it: ISO 8601, an MJD or GPS seconds.
        instruments: Likewise, as "H1,L1".
        columns: What the neutrinos' columns are, as {"Emu": "energy_tev", "ra": "ra_rad"}.
        uptime: Lists of good runs. Without the whole window in them there is no limit.

    Raises:
        InputError: A file, record or argument cannot be used.
        TransportError: GraceDB was needed and did not answer.
    """
    settings = load_settings(None if config is None else Path(config))
    _, analysis = analyse(
        settings, gw, neutrinos, trials=trials, seed=seed, p_terrestrial=p_terrestrial, snr=snr,
        time=time, instruments=instruments, columns=columns, config=config, uptime=uptime,
    )  # fmt: skip
    gw_map = coarsen(analysis.gw_map, _KEPT_PIXELS)
    parts = replace(analysis.result), gw_map, analysis.joint_map, analysis.background
    attach_products(analysis.result, ResultProducts(partial(Analysis, *parts)))
    return analysis.result


def analyse(
    settings: Settings,
    gw: Gw,
    neutrinos: Neutrinos | None,
    *,
    trials: int | None,
    seed: int | None,
    p_terrestrial: float | None,
    snr: float | None,
    time: str | float | None,
    instruments: str | Iterable[str] | None,
    columns: Mapping[str, str] | None,
    config: PathLike | None,
    uptime: Paths,
) -> tuple[Candidate, Analysis]:
    """As `score`, with what the command needs for its notice, map and picture."""
    for name, value, low, high in (("p_terrestrial", p_terrestrial, 0, 1), ("snr", snr, 1, 10_000)):
        if value is not None and not low <= value <= high:
            raise InputError(f"{name}: {value} is not between {low} and {high}")
    search_settings = with_trials(settings.search, trials, seed)
    gracedb = settings.gracedb or GraceDbSettings()
    column_mapping = ColumnMapping(columns, registry=settings.search.registry())
    candidate = read_candidate(gw, gracedb, _given(time, instruments))
    trigger = candidate.trigger if snr is None else replace(candidate.trigger, snr=snr)
    search_settings = search_settings.at(trigger.time_s)
    if p_terrestrial is not None:
        trigger = replace(trigger, significant=False, p_terrestrial=p_terrestrial)
        search_settings = search_settings.model_copy(
            update={"noise": NoiseSettings()}
        )  # no time slides
    alert = candidate.alert
    runs, sources = (
        read_uptime(as_paths(uptime, "uptime"), search_settings.registry()),
        sources_in(neutrinos),
    )
    messages = [
        message for part in read_chunks(sources, column_mapping) for message in part.messages
    ]
    with located(sources_label(sources)):
        if messages:
            column_mapping.check_all_found()
        sample, given, warnings = _one_sample(messages, candidate)
    given, heard, doubts = detector_coverage(
        settings.model_copy(update={"search": search_settings}), sample, given, trigger.time_s, runs
    )
    if not messages:
        doubts.append("No neutrinos were given, so the limits suppose that none was seen.")
    search, superevent_id = (
        load_search(search_settings, settings.state_dir),
        alert.superevent_id if alert else None,
    )
    with located(gw_label(gw)):
        event = EventSearch(search, trigger, candidate.skymap, sample, superevent_id, heard)
    with located("neutrinos"):
        analysis = event.analyse_with_tail(given, heard).without_trials()
    each_once = with_advice([*analysis.result.warnings, *warnings, *doubts], config)
    return candidate, replace(analysis, result=replace(analysis.result, warnings=each_once))


def _given(time: str | float | None, instruments: str | Iterable[str] | None) -> TriggerOverrides:
    with located("time"):
        time_s = None if time is None else from_any(time)
    text = instruments if isinstance(instruments, str) else ",".join(instruments or ())
    if instruments is not None and not re.fullmatch(r"([A-Za-z]\d[\s,+]*)+", text.strip()):
        raise InputError(f"instruments: {text!r} is not a list like H1,L1,V1")
    return TriggerOverrides(time_s, instruments_in(text))


def _own_list(lists: list[TrackList], candidate: Candidate) -> TrackList:
    """The newest follow-up of this GW. A bare map has only its time to go by."""
    alert, time_s = candidate.alert, candidate.trigger.time_s
    for each in reversed(lists):
        on_time = abs((each.gw_time_s or time_s) - time_s) <= _SAME_SUPEREVENT_S
        if each.superevent_id == alert.superevent_id if alert else on_time:
            return each
    when = f" at {iso(lists[-1].gw_time_s)}" if lists[-1].gw_time_s else ""
    raise InputError(
        f"is IceCube's follow-up of another superevent: {lists[-1].superevent_id}{when}, "
        f"not {alert.superevent_id if alert else 'the GW'} at {iso(time_s)}"
    )


def _one_sample(
    messages: list[Message], candidate: Candidate
) -> tuple[Sample, list[Neutrino], list[str]]:
    """The neutrinos to score, which must be of one sample, and warnings."""
    records, lists = sort_neutrinos(messages)
    neutrinos = distinct([*records, *(_own_list(lists, candidate).neutrinos if lists else ())])
    warnings = notes_of(records)  # a column matters even if it left the window empty
    sample = one_sample({message.sample for message in messages if hasattr(message, "sample")})
    if candidate.alert and not candidate.alert.test and any(n.test for n in neutrinos):
        neutrinos = [neutrino for neutrino in neutrinos if not neutrino.test]
        warnings.append("Test neutrinos were left out, since the GW is real.")
    return sample, neutrinos, warnings
