"""SIGKILL at random moments changes no final result, and no notice id is ever reused."""

import json
import random
import threading
import time
from collections import defaultdict
from contextlib import closing

import numpy as np
import pytest

from gwnu.io.neutrinos.records import write_neutrino
from gwnu.service.store import Store
from gwnu.simulate.neutrinos import background
from support import command, forked
from support.events import T0, alert, default_stream, neutrino, usual_map
from support.receiver import Receiver
from support.waiting import until

# The notice fields that depend on how an event reached its latest result.
HISTORY = ("id", "alert_datetime", "record_number", "alert_type")
MAP = "healpix_file"  # its bytes follow the last digits of the result, which notices may lag


def make_stream(events, rng):
    """Return (topic, message) pairs, shuffled and with duplicates, and the events' names."""
    stream, messages, names = default_stream(), [], []
    for number in range(events):
        t0, name = T0 + 4000 * number, f"S240301{chr(97 + number // 26)}{chr(97 + number % 26)}"
        kinds = ["preliminary", "initial", "update"][: 1 + number % 3]
        if number % 4 == 3:
            kinds.append("retraction")
        event_messages = [
            (
                "gw",
                alert(
                    kind,
                    name,
                    t0,
                    usual_map(distance_mpc=300 - 20 * k),
                    significant=number % 5 != 4,
                ),
            )
            for k, kind in enumerate(kinds)
        ]
        tracks = background(stream, t0 - 1200, t0 + 1200, 6.4e-3, np.random.default_rng(number))
        tracks += [neutrino(f"{name}-{k}", 10 + 40 * k, t0) for k in range(number % 3)]
        event_messages += [("tracks", write_neutrino(track)) for track in tracks]
        event_messages += rng.sample(event_messages, len(event_messages) // 4)
        messages += [(number + rng.uniform(0, 2), *message) for message in event_messages]
        names.append(name)
    return [message[1:] for message in sorted(messages)], names


def wait_for_results(daemon, broker, topics, stream):
    """Wait until the daemon is idle, and return the latest result of each unretracted event."""

    def idle():
        for key, topic in topics.items():
            message_count = sum(name == key for name, _ in stream)
            if store.db.fact(f"position {broker.address}/{topic}/0") != message_count:
                return False
        return store.is_idle()

    store = Store(daemon.folder / "state")
    with closing(store.db):
        until(idle, "the daemon to finish", timeout_s=600)
        assert store.series.set_aside_series() == store.inputs.with_state("rejected") == []
        rows = store.db.rows(
            "SELECT event, result, max(id) FROM results JOIN events ON name = event"
            " WHERE NOT retracted GROUP BY event"
        )
    return {event: result for event, result, _ in rows}


def flatten(value, path=()):
    """Return each scalar in nested dictionaries and lists, keyed by its path."""
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {
        leaf_path: leaf
        for key, item in items
        for leaf_path, leaf in flatten(item, (*path, key)).items()
    }


def latest_notices(notices):
    """Return each unretracted event's latest notice, without the fields that may differ.

    Also check the delivery guarantee: an id has one content, and numbers are in order with no gaps.
    """
    contents, numbers, latest = {}, defaultdict(list), {}
    for notice in notices:
        assert contents.setdefault(notice["id"], notice) == notice
        numbers[notice["ref_ID"]].append(notice["record_number"])
        latest[notice["ref_ID"]] = notice
    for record_numbers in numbers.values():
        assert record_numbers == sorted(record_numbers)
        assert set(record_numbers) == set(range(1, record_numbers[-1] + 1))
    assert len(contents) == sum(record_numbers[-1] for record_numbers in numbers.values())
    return {
        name: {key: value for key, value in notice.items() if key not in (*HISTORY, MAP)}
        for name, notice in latest.items()
        if notice["alert_type"] != "retraction"  # sent only if an earlier notice was
    }


@pytest.mark.parametrize(
    ("kills", "events", "running"),
    [
        (3, 3, forked.Running),
        pytest.param(100, 60, command.Running, marks=[pytest.mark.long, pytest.mark.timeout(1800)]),
    ],
)
@pytest.mark.slow
def test_kills(kills, events, running, broker, receiver, tmp_path):
    rng = random.Random(kills)
    stream, names = make_stream(events, rng)
    topics = {key: broker.topic(key) for key in ("gw", "tracks")}
    out = broker.topic("out")
    common = {"sources": [broker.source(*topics.values())], "search": {"trials": 3000}}

    def feed(part, duration_s):
        for key, message in part:
            broker.send(topics[key], message)
            time.sleep(duration_s / len(part))

    with running(tmp_path / "killed", sinks=[receiver.sink, broker.sink(out)], **common) as daemon:
        for number in range(kills):
            part = stream[len(stream) * number // kills : len(stream) * (number + 1) // kills]
            feeder = threading.Thread(target=feed, args=(part, 0.8))
            feeder.start()
            time.sleep(rng.uniform(0, 1.3))
            daemon.kill()
            feeder.join()
            daemon.start(wait=number == kills - 1 or rng.random() > 0.1)  # some die while starting
        disturbed = wait_for_results(daemon, broker, topics, stream)
    with (
        Receiver() as undisturbed,
        running(tmp_path / "calm", sinks=[undisturbed.sink], **common) as daemon,
    ):
        assert wait_for_results(daemon, broker, topics, stream) == disturbed

    expected = latest_notices(undisturbed.notices)
    assert set(expected) == {name for number, name in enumerate(names) if number % 4 != 3}
    assert all(notice["final"] for notice in expected.values())
    assert latest_notices(receiver.notices) == latest_notices(broker.notices(out))
    # The stored results are identical. Changes below 1e-9 are not published, so notices may differ.
    assert flatten(latest_notices(receiver.notices)) == {
        leaf_path: pytest.approx(leaf, rel=1e-9, abs=0) if isinstance(leaf, float) else leaf
        for leaf_path, leaf in flatten(expected).items()
    }
    repeats = len(receiver.notices) - len({notice["id"] for notice in receiver.notices})
    print(
        json.dumps(
            {
                "kills": kills,
                "messages": len(stream),
                "notices": len(receiver.notices),
                "repeats": repeats,
            }
        )
    )
