"""The daemon's log never holds a neutrino's time, direction or energy."""

import json
import logging
import random
import re
import warnings

import pytest
from astropy.table import Table

from gwnu.service.confidential import hide_values
from gwnu.service.engine.state_machine import Engine
from gwnu.service.logs import log
from gwnu.service.workers.reading import read_input
from gwnu.service.workers.scoring import TrialsWorker
from support.forked import gwnu
from support.forms import FORMS
from support.in_process import InProcess
from support.messages import encoded, icecube_alert, icecube_voevent, km3net_alert, track_search

TIME = "2031-07-19T17:43:29.8642Z"
VALUES = {"ra": 287.65431, "dec": -47.97531, "sigma": 0.86429, "energy": 73519.4}
UNITS = {"ra": "deg", "dec": "deg", "sigma": "deg", "energy": "GeV"}
RECORD = {"id": "nu-7", "time": TIME} | {f"{name}_{UNITS[name]}": VALUES[name] for name in VALUES}
# Parts of those values, and of the time as an MJD and in POSIX seconds.
TELLTALES = re.compile(
    r"2031|07-19|17:43|43:29|8642|287\.|65431|47\.9|97531|7351|519\.4|63066|19422|Jul"
)
JUNK = [b"", b"x", b"-", b"9", b",", b";", b" ", b"\n", b'"', b"'", b"{", b"<", b"#", b"\xff"]


@pytest.fixture
def daemon(tmp_path, start_logs, capsys):
    """A daemon without threads. `daemon.read` reads an input, and returns the lines logged."""
    start_logs("json", "debug")
    (tmp_path / "state").mkdir()
    daemon = InProcess(tmp_path / "state")

    def logged():
        text = capsys.readouterr().err
        assert not TELLTALES.search(text), text
        return [json.loads(line) for line in text.splitlines()]

    def read(data):
        data = encoded(data)
        input_id, _ = daemon.store.inputs.add("folder", "a file", data, 0)
        daemon.context.warning_throttle.reset()
        read_input(daemon.context, input_id, "folder", "a file", data)
        return logged()

    daemon.read, daemon.logged = read, logged
    daemon.store.db.run("PRAGMA synchronous = OFF")
    yield daemon
    daemon.store.db.close()


def table(**changes):
    columns = {"id": "nu-7", "time": TIME, **VALUES} | changes
    return Table({name: [value] * 2 for name, value in columns.items()}, units=UNITS)


def damaged(data, rng):
    """Return the data with a few bytes changed near a value, or without one of its lines."""
    if rng.random() < 0.2:
        lines = data.splitlines(keepends=True)
        del lines[rng.randrange(len(lines))]
        return b"".join(lines)
    values = [match.start() for match in re.finditer(TELLTALES.pattern.encode(), data)]
    place = max(rng.choice(values) + rng.randint(-8, 8), 0) if values else rng.randrange(len(data))
    junk = rng.choice(JUNK)
    return data[:place] + junk + data[place + rng.choice([0, len(junk), 1]) :]


def assert_refusals_hide_values(daemon, inputs):
    """Read the inputs, and check that the store has values which the log has not."""
    for data in inputs:
        for line in daemon.read(data):
            if line["event"] == "rejected":
                assert line["code"]
                assert line["origin"] == "a file"
                assert daemon.store.inputs.data(line["kept_as"]) == encoded(data)
    assert any(TELLTALES.search(row["error"]) for row in daemon.store.inputs.with_state("rejected"))


@pytest.mark.parametrize("form", FORMS)
def test_no_damage_to_a_table_puts_its_values_in_the_log(daemon, form):
    rng = random.Random(form)
    wrong_tables = [
        table(ra=-287.65431),
        table(dec=287.65431),
        table(energy=-73519.4),
        table(time=TIME.replace("29.", "89.")),
        table(time="19Jul2031"),
        table(mjd=63066.1),
        table(detector=TIME),
        table(revision=287.65431),
        table(test=73519.4),
        table(E_dep_73519=1),
    ]
    whole = FORMS[form](table())
    inputs = [*map(FORMS[form], wrong_tables), *(damaged(whole, rng) for _ in range(20))]
    assert_refusals_hide_values(daemon, inputs)


@pytest.mark.parametrize(
    "notice",
    [
        RECORD,
        icecube_alert(trigger_time=TIME, ra=287.65431, dec=-47.97531, nu_energy=73519.4),
        km3net_alert(73519.4, trigger_time=TIME, ra=287.65431, dec=-47.97531),
        icecube_voevent(energy=(73519.4, "TeV"), Rev=1).replace("120.5", "287.65431"),
        track_search(coincident_events=[{"event_dt": 1, "ra_dec_error": 0.86429, **VALUES}]),
    ],
    ids=["record", "icecube", "km3net", "voevent", "follow-up"],
)
def test_no_damage_to_a_message_puts_its_values_in_the_log(daemon, notice):
    rng = random.Random(0)
    assert_refusals_hide_values(daemon, [damaged(encoded(notice), rng) for _ in range(150)])


def test_a_row_is_not_logged_in_place_of_a_header_or_a_record(daemon):
    row = [TIME, *map(str, VALUES.values())]
    inputs = [
        f"ra,dec,sigma,{TIME},73519.4\n1,2,3,4,5\n",
        json.dumps([RECORD, row]),
        json.dumps([RECORD, " ".join(row)]),
        dict.fromkeys(row, 1),
        RECORD | {"time": "19 Jul 2031"},
        RECORD | {"ra_deg": VALUES},
        RECORD | {"energy_unit": "73519.4"},
        f"<t{TIME[:10]}/>",
    ]
    assert_refusals_hide_values(daemon, inputs)


def test_a_refusal_names_the_place_and_the_field_and_the_store_has_the_value(daemon, tmp_path):
    [line] = daemon.read(f"time,ra_deg,dec_deg,radius_90_deg\n{TIME},1,2,3\n{TIME},1,2,-47.97531\n")
    assert line["code"] == "out-of-range"
    assert line["error"].startswith("line 3: radius_90_deg ")
    assert "-47.97531" in gwnu("store", "problems", cwd=tmp_path).stdout


def test_an_id_is_logged_unless_it_was_made_from_the_values(daemon):
    daemon.read(RECORD)
    [line] = daemon.read(RECORD | {"time": TIME.replace("T17", "T18")})
    assert line["code"] == "id-reused"
    assert "'nu-7'" in line["error"]
    repeated, _ = daemon.read(RECORD | {"id": None})
    assert repeated["ids"] == "<hidden> = nu-7"
    assert daemon.read(RECORD | {"id": TIME})[0]["event"] == "repeated neutrinos"


def fail(*_):
    """Raise an error that quotes the record, as do its cause and its note."""
    try:
        float(TIME)
    except ValueError as cause:
        error = KeyError(RECORD)
        error.add_note(f"at {TIME}")
        raise error from cause


def test_an_unforeseen_error_is_logged_with_its_frames_but_no_values(daemon, monkeypatch):
    monkeypatch.setattr(Engine, "receive", fail)
    [line] = daemon.read(RECORD)
    assert line["code"] == "internal-error"
    assert re.search(r"line \d+, in fail\n", line["exception"])
    assert "KeyError" in line["exception"]


def test_a_workers_error_has_no_values_in_the_log_or_the_health_checks(daemon):
    worker = TrialsWorker(daemon.context)
    worker.report_error(ValueError(RECORD))
    [line] = daemon.logged()
    assert line["event"] == "trouble"
    assert not TELLTALES.search(worker.problem)


def test_warnings_other_libraries_and_new_log_events_are_covered_too(daemon):
    with warnings.catch_warnings(action="always"):
        warnings.warn(f"odd value {TIME}", stacklevel=1)
    logging.getLogger("library").error("cannot read %s", RECORD)
    log.error("something new", error=str(RECORD), warning=TIME)
    assert len(daemon.logged()) == 3


@pytest.mark.parametrize(
    "text",
    [
        "line 2: record 15: coincident_events.0: src_error_90 is missing",
        "line 1, column 80: damaged JSON: Expecting ',' delimiter",
        "KM3NeT's 'RAJ2000' and 'log10_energy' (or C1) were not used. [unused-column]",
    ],
)
def test_words_names_and_places_are_kept(text):
    assert hide_values(text) == text
