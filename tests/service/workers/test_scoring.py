"""Other events and tail trials give way to a significant one, but not for ever."""

import threading

import pytest

from gwnu.search.analysis import EventSearch
from gwnu.search.significance.trials import Trials
from gwnu.service.engine.scorer import Scorer
from gwnu.service.workers import scoring
from support.events import T0, alert, lines, neutrino, steady_stream
from support.in_process import InProcess


@pytest.mark.parametrize(("give_way_s", "waits"), [(600, True), (0.01, False)])
def test_another_event_waits_while_a_significant_one_is_scored(
    give_way_s, waits, monkeypatch, receiver, tmp_path
):
    began, may_end, other_prepared, other_began = (threading.Event() for _ in range(4))
    prepare, analyse = Scorer.prepare, EventSearch.analyse

    def watched_prepare(scorer, store, job):
        prepared = prepare(scorer, store, job)
        if not job.event.urgent:
            other_prepared.set()
        return prepared

    def slow_if_significant(search, observation):
        if observation.candidate.trigger.significant:
            began.set()
            may_end.wait(60)
        else:
            other_began.set()
        return analyse(search, observation)

    monkeypatch.setattr(scoring, "_GIVE_WAY_S", give_way_s)
    with InProcess(tmp_path, T0 + 30, search={"trials": 0}, sinks=[receiver.sink]) as daemon:
        monkeypatch.setattr(Scorer, "prepare", watched_prepare)
        monkeypatch.setattr(EventSearch, "analyse", slow_if_significant)
        try:
            daemon.drop(alert())
            assert began.wait(60)
            daemon.drop(alert(name="S240301b", significant=False, p_terrestrial=0.9))
            assert other_prepared.wait(60)
            assert other_began.wait(0.2 if waits else 60) is not waits
        finally:
            may_end.set()
        assert other_began.wait(60)


def test_tail_trials_wait_while_a_significant_event_is_scored(monkeypatch, receiver, tmp_path):
    requested, may_start, batch_began = (threading.Event() for _ in range(3))
    survival_function, result = Trials.survival_function, Trials._result

    def held_tail(trials, *arguments):
        requested.set()
        may_start.wait(60)
        return survival_function(trials, *arguments)

    def watched_batch(trials, plan, rng):
        if plan.triplets:
            batch_began.set()
        return result(trials, plan, rng)

    monkeypatch.setattr(scoring, "_GIVE_WAY_S", 600)
    monkeypatch.setattr(Trials, "survival_function", held_tail)
    monkeypatch.setattr(Trials, "_result", watched_batch)
    with InProcess(tmp_path, T0 + 30, search={"trials": 1500}, sinks=[receiver.sink]) as daemon:
        daemon.drop(lines(*steady_stream(), neutrino(energy_gev=3e4)), alert())
        assert requested.wait(60)
        with daemon.context.urgent_scoring:
            may_start.set()
            assert not batch_began.wait(0.3)
        assert batch_began.wait(60)
