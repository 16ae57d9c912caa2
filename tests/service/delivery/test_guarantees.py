"""After any history, the highest record that each receiver holds is the result or the retraction.

The model is only what has been said: each event's newest map, its neutrinos, and its retraction.
"""

import functools
import itertools
import json
import random
from dataclasses import replace

import pytest

from gwnu.model.errors import TransportError
from gwnu.model.times import DAY_S
from gwnu.service.delivery.dispatch import Dispatcher
from support.engine import Rig, drain
from support.events import RA, T0, TRIGGER, alert, event, lines, neutrino, usual_map

EVENTS = {"S240301a": True, "S240301b": False}  # whether each is significant
MAPS = {"here": RA, "elsewhere": 200.0}
FILTERS = {"all": {}, "pager": {"max_p_value": 0.02}, "finals": {"finals_only": True}}
STEP_S = 600

# Each step of a history, how often it is taken, and the choices for its arguments.
STEPS = {
    "new_map": (4, EVENTS, MAPS),
    "retract": (0.7, EVENTS),
    "new_or_revised_neutrino": (5, [0, 1], MAPS),
    "retract_neutrino": (0.7, [0, 1]),
    "wait": (4, [1, 100, 600]),
    "step_the_clock": (1,),
    "fail": (3, FILTERS, [None, None, "down", "refuses", "hates the first"]),
    "restart_and_rename": (1.5, list(itertools.permutations(FILTERS)), ["", "-2"]),
    "back_up": (1, ["command", "file", "folder"]),
    "put_the_backup_back": (2.5,),
    "lose_the_store_before_delivery": (2, ["retraction", "map", "revision"], EVENTS, MAPS),
    "prune": (0.5,),
}


@functools.cache
def prepared(name, where):
    """Both merge at one time, so that every neutrino bears on both."""
    return event(usual_map(MAPS[where]), replace(TRIGGER, significant=EVENTS[name]), trials=1500)


@functools.cache
def analysis(name, where, neutrinos, heard=()):
    return prepared(name, where).analyse(neutrinos, heard)


class History:
    def __init__(self, folder):
        self.names = {receiver: receiver for receiver in FILTERS}
        self.rig = Rig(folder / "state", sinks=self._sinks())
        self.rig.analyse = self._analyse
        self.held = {receiver: [] for receiver in FILTERS}
        self.failing, self.restore, self.since_backup = {}, None, []
        self.steps = []  # for whoever reads a failure
        self.offset_s = self.elapsed_s = self.serial = 0
        self.map_of, self.tracks, self.retracted = {}, {}, set()  # the model
        self.withdrawn, self.frozen, self.alerts = set(), {}, {}
        self._connect()

    def new_map(self, name, where):
        self.serial += 1
        self.alerts[self.serial] = self.map_of[name] = where
        self.frozen.pop(name, None)
        gw_map = usual_map(MAPS[where])
        self._say(alert("update", name, T0, gw_map, self.serial, significant=EVENTS[name]))

    def retract(self, name):
        self.retracted.add(name)
        self._say(alert("retraction", name))

    def new_or_revised_neutrino(self, which, where):
        self.serial += 1
        track = neutrino(f"nu{which}", 10 + 300 * which, ra_deg=MAPS[where] + 3 * which)
        if track.id not in self.withdrawn:
            self.tracks[track.id] = track
        self._say(json.dumps(json.loads(lines(track)) | {"revision": self.serial}))

    def retract_neutrino(self, which):
        self.serial += 1
        self.withdrawn.add(f"nu{which}")
        self.tracks.pop(f"nu{which}", None)
        self._say(json.dumps({"id": f"nu{which}", "retracted": True, "note": self.serial}))

    def wait(self, wait_s):
        self.elapsed_s += wait_s
        self._work()

    def step_the_clock(self):
        self.offset_s = STEP_S - self.offset_s
        self._work()

    def fail(self, receiver, how):
        self.failing[receiver] = how

    def restart_and_rename(self, order, suffix):
        self.names = {old: new + suffix for old, new in zip(FILTERS, order, strict=True)}
        self.rig.restart(sinks=self._sinks())
        self._connect()
        self._work()

    def back_up(self, way):
        self.restore, self.since_backup = self.rig.back_up(way), []
        self._connect()

    def put_the_backup_back(self):
        """Kafka then gives again what came since. It takes longer than the clock's step."""
        if not self.restore:
            return
        self.elapsed_s += STEP_S + 60
        self.rig.now = T0 + self.elapsed_s + self.offset_s
        self.restore()
        self._connect()
        if self.since_backup:
            self.rig.receive(*self.since_backup)
        self._work()

    def lose_the_store_before_delivery(self, what, name, where):
        """Receivers hold what came of one message, and not what came of the next."""
        self.back_up("command")
        self.new_or_revised_neutrino(0, self.map_of.get(name, where))
        self.failing = dict.fromkeys(FILTERS, "down")
        if what == "retraction":
            self.retract(name)
        elif what == "map":
            self.new_map(name, where)
        else:
            self.new_or_revised_neutrino(0, where)
        self.put_the_backup_back()

    def prune(self):
        self.settle()
        self.frozen = {name: self._expected(name) for name in self.map_of}
        self.tracks, self.withdrawn, self.restore = {}, set(), None
        self.elapsed_s += 100 * DAY_S
        self._work()
        self.rig.prune()
        assert not any(map(self.rig.store.events.get, EVENTS))

    def settle(self):
        """Let all go well for a while, and check the promise."""
        self.failing, self.offset_s = {}, 0
        self.elapsed_s += 2000
        self._work()
        for row in self.rig.store.outbox.unsent():  # what a receiver would not take
            assert row["state"] == "parked"
            self.rig.store.outbox.discard(row["number"], row["sink"], "")
        for receiver, notices in self.held.items():
            for name in {*self.map_of, *self.retracted}:
                try:
                    self._check(receiver, name, [n for n in notices if n["ref_ID"] == name])
                except AssertionError as error:
                    error.add_note(f"{receiver} on {name}, after {self.steps}")
                    raise

    def _check(self, receiver, name, notices):
        for sample in {notice["sample"] for notice in notices}:
            series = [notice for notice in notices if notice["sample"] == sample]
            assert len({n["id"] for n in series}) == len({n["record_number"] for n in series})
            last = max(series, key=lambda notice: notice["record_number"])
            if name in self.retracted:
                assert last["alert_type"] == "retraction"
            else:
                assert last["final"]
                assert last["odds"] == pytest.approx(self._expected(name).odds, rel=1e-6, abs=0)
        if name not in self.retracted:
            wanted = self._expected(name).p_value <= FILTERS[receiver].get("max_p_value", 1)
            assert notices or not wanted

    def _expected(self, name):
        tracks = tuple(sorted(self.tracks.values(), key=lambda track: track.id))
        return self.frozen.get(name) or analysis(name, self.map_of[name], tracks).result

    def _analyse(self, job):
        where = self.alerts[round(job.alert.created_s - T0)]
        return analysis(job.event.name, where, tuple(job.neutrinos), job.coverage)

    def _sinks(self):
        return [
            {"kind": "webhook", "url": f"http://127.0.0.1:1/{r}", "name": self.names[r], **filters}
            for r, filters in FILTERS.items()
        ]

    def _connect(self):
        self.dispatches = {
            r: Dispatcher(self.rig.store, name, str) for r, name in self.names.items()
        }

    def _say(self, message):
        self.since_backup.append(message)
        self.elapsed_s += 5
        self._work(message)

    def _work(self, *messages):
        self.rig.work(self.elapsed_s + self.offset_s, *messages)
        for receiver, dispatch in self.dispatches.items():
            send = functools.partial(self._answer, receiver)
            drain(self.rig.store, dispatch, send, self.elapsed_s, self.elapsed_s + 70)

    def _answer(self, receiver, body, _):
        notice, how = json.loads(body), self.failing.get(receiver)
        if how and (how != "hates the first" or notice["alert_type"] == "initial"):
            return TransportError(how, answered=how != "down")
        self.held[receiver].append(notice)
        return None


@pytest.mark.parametrize(
    "seed", [*range(20), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(20, 300))]
)
def test_the_last_word_is_the_truth(seed, tmp_path):
    rng, history = random.Random(seed), History(tmp_path)
    history.back_up("command")
    weights = [weight for weight, *_ in STEPS.values()]
    for step in rng.choices(list(STEPS), weights, k=rng.randint(5, 25)):
        arguments = [rng.choice(list(choices)) for choices in STEPS[step][1:]]
        history.steps.append((step, *arguments))
        getattr(history, step)(*arguments)
    history.settle()
