"""Scoring one event from Python, exactly as `gwnu score` does."""

import os
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gwnu.config import load_settings, with_trials
from gwnu.formats.messages import read_messages, read_neutrino_records
from gwnu.formats.neutrinos.dialect import Dialect
from gwnu.formats.skymaps.reader import instruments_in
from gwnu.formats.timestamps import from_any
from gwnu.inputs import Candidate, Given, read_candidate, read_input, sort_neutrinos, with_detector
from gwnu.loading import load_search
from gwnu.model.errors import InputError, located
from gwnu.model.events import ICECUBE, Message, Neutrino, Sample, TrackList, notes_of
from gwnu.model.identity import distinct
from gwnu.model.priors import Noise
from gwnu.model.result import Analysis, Heard, Result
from gwnu.model.settings import GraceDbSettings, Settings
from gwnu.model.times import iso
from gwnu.model.topics import public_on
from gwnu.search.event import UNCALIBRATED, EventSearch
from gwnu.search.rates import SPAN_S, measured_hz

PathLike = str | os.PathLike[str]
Neutrinos = PathLike | Iterable[PathLike] | Iterable[Mapping[str, object]]

_SAME_SUPEREVENT_S = 10.0  # an early warning's time may be seconds off
_EMPTY_BY_CHANCE = 3.3  # expected neutrinos, on either side of the GW: one span in 700 has none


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
        neutrinos: Files, or records with the keys id, time, ra_deg, dec_deg, sigma_deg and,
            if they are needed, energy_gev and detector. Those outside the window are ignored.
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
        time=time, instruments=instruments, columns=columns, config=config,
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
    config: PathLike | None,
) -> tuple[Candidate, Analysis]:
    """As `score`, with what the command needs for its notice, map and picture."""
    for name, value, low, high in (("p_terrestrial", p_terrestrial, 0, 1), ("snr", snr, 1, 10_000)):
        if value is not None and not low <= value <= high:
            raise InputError(f"{name}: {value} is not between {low} and {high}")
    search_settings = with_trials(settings.search, trials, seed)
    gracedb = settings.gracedb or GraceDbSettings()
    dialect = Dialect(columns, roster=settings.search.roster())
    candidate = read_candidate(Path(gw), gracedb, _given(time, instruments))
    trigger = candidate.trigger if snr is None else replace(candidate.trigger, snr=snr)
    if p_terrestrial is not None:
        trigger = replace(trigger, significant=False, p_terrestrial=p_terrestrial)
        search_settings = search_settings.model_copy(update={"noise": Noise()})  # no time slides
    alert = candidate.alert
    place, messages = _messages(neutrinos, dialect)
    with located(place):
        if messages:
            dialect.check_all_met()
        sample, given, warnings = _one_sample(messages, candidate)
    heard, doubts = _heard(settings, sample, given, trigger.time_s)
    if neutrinos is None:
        doubts = ["No neutrinos were given, so the limits suppose that none was seen."]
    search, superevent_id = (
        load_search(search_settings, settings.state_dir),
        alert.superevent_id if alert else None,
    )
    with located(gw):
        event = EventSearch(search, trigger, candidate.skymap, sample, superevent_id, heard)
    with located("neutrinos"):
        analysis = event.analyse(given, heard)
    if analysis.tail_pending:
        event.deepen()
        analysis = event.analyse(given, heard)
    each_once = tuple(dict.fromkeys([*analysis.result.warnings, *warnings, *doubts]))
    command = f"gwnu calibrate --config {shlex.quote(os.fspath(config))}" if config else None
    advice = {UNCALIBRATED: UNCALIBRATED.replace("gwnu calibrate", command)} if command else {}
    result = replace(analysis.result, warnings=tuple(advice.get(each, each) for each in each_once))
    return candidate, replace(analysis, result=result)


def _given(time: str | float | None, instruments: str | Iterable[str] | None) -> Given:
    with located("time"):
        time_s = None if time is None else from_any(time)
    text = instruments if isinstance(instruments, str) else ",".join(instruments or ())
    if instruments is not None and not re.fullmatch(r"([A-Za-z]\d[\s,+]*)+", text.strip()):
        raise InputError(f"instruments: {text!r} is not a list like H1,L1,V1")
    return Given(time_s, instruments_in(text))


def _messages(neutrinos: Neutrinos | None, dialect: Dialect) -> tuple[str, list[Message]]:
    """With the place that an error in them all should name."""
    items: list[Any] = (
        [neutrinos]
        if isinstance(neutrinos, str | os.PathLike)
        else [*(() if neutrinos is None else neutrinos)]
    )
    if (
        isinstance(neutrinos, Mapping)
        or not items
        or not all(isinstance(item, str | os.PathLike) for item in items)
    ):
        with located("neutrinos"):
            return "neutrinos", [*read_neutrino_records(items, dialect)]
    messages: list[Message] = []
    for detector, path in map(with_detector, map(Path, items)):
        with located(path):
            messages += read_messages(read_input(path), dialect.given(detector))
    return ", ".join(map(str, items)), messages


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


def _heard(
    settings: Settings, sample: Sample, neutrinos: list[Neutrino], time_s: float
) -> tuple[list[Heard], list[str]]:
    """Files are taken to hold all that was seen, unless they are plainly of another time."""
    present = {neutrino.detector for neutrino in neutrinos}
    if sample is not Sample.TRACKS:
        topics = (topic for source in settings.sources for topic in source.topics)
        configured = {feed.detector for feed in public_on(topics) if feed.sample is sample}
        return [Heard(name=name) for name in sorted(configured | present or {ICECUBE})], []
    heard, doubts, rates_hz = [], [], settings.search.rates_hz
    for name, rate_hz in rates_hz.items():
        whose, reach_s = f" of {name}" * (len(rates_hz) > 1), max(3600, _EMPTY_BY_CHANCE / rate_hz)
        times_s = [neutrino.time_s for neutrino in neutrinos if neutrino.detector == name]
        if times_s and not any(abs(each - time_s) < reach_s for each in times_s):
            reason = "every neutrino is over an hour from the GW"
            heard.append(Heard(name=name, used=False, complete=False, reason=reason))
            doubts.append(
                f"Every neutrino{whose} is over an hour from the GW. Are the times right?"
            )
            continue
        stop_s = time_s + settings.search.priors.window_s[0]
        before = [t for t in times_s if stop_s - SPAN_S <= t < stop_s]
        measured = measured_hz(before, rate_hz) if settings.search.measure_rates else None
        heard.append(Heard(name=name, rate_hz=measured))
        if whose and name not in present:
            doubts.append(f"No neutrino{whose} was given, so it is taken to have seen none.")
    return heard, doubts
