"""Scoring one event from Python, exactly as `gwnu score` does."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from gwnu.config import load_settings, with_trials
from gwnu.formats.messages import read_messages, read_neutrino_records
from gwnu.formats.neutrinos.dialect import Dialect
from gwnu.formats.skymaps.reader import instruments_in
from gwnu.formats.timestamps import from_any
from gwnu.inputs import Candidate, Given, read_candidate, read_input, sort_neutrinos
from gwnu.loading import load_search
from gwnu.model.errors import InputError, located
from gwnu.model.events import Message, Neutrino, Sample, TrackList, notes_of
from gwnu.model.identity import distinct
from gwnu.model.priors import Noise
from gwnu.model.result import Analysis, Coverage, Result
from gwnu.model.settings import GraceDbSettings, Settings
from gwnu.model.times import iso
from gwnu.search.event import EventSearch

PathLike = str | os.PathLike[str]
Neutrinos = PathLike | Iterable[Mapping[str, object]]

_SAME_SUPEREVENT_S = 10.0  # an early warning's time may be seconds off


def score(
    gw: PathLike,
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
) -> Result:
    """Give the odds that a gravitational wave and some neutrinos share a source.

    Args:
        gw: An alert or sky map file, or a superevent id to fetch from GraceDB.
        neutrinos: A file, or records with the keys id, time, ra_deg, dec_deg, sigma_deg and,
            if it is known, energy_gev. Those outside the window are ignored.
        trials: Weighted background trials; 0 skips the p-values.
        seed: Seeds the trials.
        p_terrestrial: Makes it a low-significance search, with this chance of noise.
        snr: The network signal-to-noise ratio, which public alerts do not give.
        config: A TOML file of settings.
        time: The GW's, for a map whose header lacks it: ISO 8601, an MJD or GPS seconds.
        instruments: Likewise, as "H1,L1".
        columns: What the neutrinos' columns are, as {"Emu": "energy_tev", "ra": "ra_rad"}.

    Raises:
        InputError: A file, record or argument cannot be used.
        TransportError: GraceDB was needed and did not answer.
    """
    settings = load_settings(None if config is None else Path(config))
    _, analysis = analyse(
        settings, gw, neutrinos, trials=trials, seed=seed, p_terrestrial=p_terrestrial, snr=snr,
        time=time, instruments=instruments, columns=columns,
    )  # fmt: skip
    return analysis.result


def analyse(
    settings: Settings,
    gw: PathLike,
    neutrinos: Neutrinos | None,
    *,
    trials: int | None,
    seed: int | None,
    p_terrestrial: float | None,
    snr: float | None,
    time: str | float | None,
    instruments: str | Iterable[str] | None,
    columns: Mapping[str, str] | None,
) -> tuple[Candidate, Analysis]:
    """As `score`, with what the command needs for its notice, map and picture."""
    for name, value, low, high in (("p_terrestrial", p_terrestrial, 0, 1), ("snr", snr, 1, 10_000)):
        if value is not None and not low <= value <= high:
            raise InputError(f"{name}: {value} is not between {low} and {high}")
    search_settings = with_trials(settings.search, trials, seed)
    gracedb, dialect = settings.gracedb or GraceDbSettings(), Dialect(columns)
    candidate = read_candidate(Path(gw), gracedb, _given(time, instruments))
    trigger = candidate.trigger if snr is None else replace(candidate.trigger, snr=snr)
    if p_terrestrial is not None:
        trigger = replace(trigger, significant=False, p_terrestrial=p_terrestrial)
        search_settings = search_settings.model_copy(update={"noise": Noise()})  # no time slides
    alert = candidate.alert
    with located(neutrinos if isinstance(neutrinos, str | os.PathLike) else "neutrinos"):
        sample, given, warnings = _one_sample(_messages(neutrinos, dialect), candidate)
    search = load_search(search_settings)
    with located(gw):
        event = EventSearch(
            search, trigger, candidate.skymap, sample, alert.superevent_id if alert else None
        )
    coverage = Coverage()
    if neutrinos is None:
        warnings.append("No neutrinos were given, so the limits suppose that none was seen.")
    elif given and sample is Sample.TRACKS and not _spans(given, trigger.time_s):
        coverage = Coverage(complete=False, reason="every neutrino is over an hour from the GW")
        warnings.append("Every neutrino is over an hour from the GW. Are the times right?")
    with located("neutrinos"):
        analysis = event.analyse(given, coverage)
    if analysis.tail_pending:
        event.deepen()
        analysis = event.analyse(given, coverage)
    each_once = tuple(dict.fromkeys([*analysis.result.warnings, *warnings]))
    result = replace(analysis.result, warnings=each_once)
    return candidate, replace(analysis, result=result)


def _given(time: str | float | None, instruments: str | Iterable[str] | None) -> Given:
    with located("time"):
        time_s = None if time is None else from_any(time)
    text = instruments if isinstance(instruments, str) else ",".join(instruments or ())
    if instruments is not None and not re.fullmatch(r"([A-Za-z]\d[\s,+]*)+", text.strip()):
        raise InputError(f"instruments: {text!r} is not a list like H1,L1,V1")
    return Given(time_s, instruments_in(text))


def _messages(neutrinos: Neutrinos | None, dialect: Dialect) -> list[Message]:
    messages: list[Message]
    if isinstance(neutrinos, str | os.PathLike):
        messages = read_messages(read_input(Path(neutrinos)), dialect)
    else:
        messages = [*read_neutrino_records(() if neutrinos is None else neutrinos, dialect)]
    if messages:
        dialect.check_all_met()
    return messages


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
    samples = {message.sample for message in messages if hasattr(message, "sample")}
    if len(samples) > 1:
        names = " and ".join(sorted(samples))
        raise InputError(f"holds the samples {names}; each is its own search, so score them apart")
    if candidate.alert and not candidate.alert.test and any(n.test for n in neutrinos):
        neutrinos = [neutrino for neutrino in neutrinos if not neutrino.test]
        warnings.append("Test neutrinos were left out, since the GW is real.")
    return samples.pop() if samples else Sample.TRACKS, neutrinos, warnings


def _spans(neutrinos: list[Neutrino], time_s: float) -> bool:
    return any(abs(neutrino.time_s - time_s) < 3600 for neutrino in neutrinos)
