"""Recognises each sink after it has been named, renamed or reordered in the settings.

A sink takes either test events or real ones. One whose `tests` setting changes is a new sink.
"""

import hashlib
import json
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gwnu.service.store.database import Database
from gwnu.settings.sinks import SinkSettings

_TESTS = "sinks' tests"  # a key in `facts`: each sink's `tests` setting by its name, as JSON


class _StoredSink(NamedTuple):
    """What the store knows of a sink."""

    name: str
    address: str | None  # a hash of its destination; None if an earlier release kept none
    configured: bool  # it was in the settings at the last start or reload
    tests: bool | None  # see `SinkTable.takes_tests`


class SinkTable:
    """Reads and writes the `sinks` table."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def configured(self) -> set[str]:
        """Return the names of the sinks in the settings at the daemon's last start or reload."""
        return {row["name"] for row in self._db.rows("SELECT name FROM sinks WHERE configured")}

    def takes_tests(self, name: str) -> bool | None:
        """Return whether a sink takes test events instead of real ones, or None if that is unknown.

        Earlier releases did not store this, so it is then inferred from what the sink follows.
        """
        stored: dict[str, bool | None] = json.loads(self._db.fact(_TESTS) or "{}")
        if name in stored:
            return stored[name]
        followed = self._db.rows(
            "SELECT DISTINCT test FROM followers JOIN ledger USING (event, sample) WHERE sink = ?",
            name,
        )
        return bool(followed[0]["test"]) if len(followed) == 1 else None

    def reconcile(self, sinks: Sequence[SinkSettings]) -> dict[str, str]:
        """Store the configured sinks, and move each one's deliveries and series to its new name.

        A sink "follows" a series (one GW event in one neutrino sample) if it is to get that series'
        later notices. A sink that is added as another is removed also follows the removed one's.

        Return the new name of each renamed sink, by its old name. This includes any removed sink
        that had to give up its name.
        """
        stored = [
            _StoredSink(name, address, configured, self.takes_tests(name))
            for name, address, configured in self._db.rows("SELECT * FROM sinks ORDER BY name")
        ]
        addresses = {sink.name: self._address(sink) for sink in sinks}
        new_names = _match_sinks(stored, sinks, addresses)
        removed = [old for old in stored if old.name not in new_names]
        for old in removed:  # A removed sink gives up its name if a configured sink now has it.
            new_names[old.name] = _unused_name(old.name, {*addresses, *new_names.values()}, stored)
        renamed = {old: new for old, new in new_names.items() if old != new}
        self._rename(renamed)

        self._db.run("DELETE FROM sinks")
        for name, address in addresses.items():
            self._db.run("INSERT INTO sinks VALUES (?, ?, 1)", name, address)
        tests = {new_names[old.name]: old.tests for old in removed}
        self._db.set_fact(_TESTS, json.dumps(tests | {sink.name: sink.tests for sink in sinks}))
        added = [sink for sink in sinks if sink.name not in new_names.values()]
        for old in removed:
            self._db.run("INSERT INTO sinks VALUES (?, ?, 0)", new_names[old.name], old.address)
            if old.configured:
                # A sink that is added as another is removed may reach the same people.
                for sink in added:
                    self._inherit_series(sink, new_names[old.name])
        return renamed

    def _rename(self, renamed: dict[str, str]) -> None:
        """Replace sink names in the `outbox` and `followers` tables. `renamed` maps old to new."""
        if not renamed:
            return
        for table in ("outbox", "followers"):
            # New names get a leading space at first, since two sinks may swap their names.
            for old, new in renamed.items():
                self._db.run(f"UPDATE {table} SET sink = ? WHERE sink = ?", f" {new}", old)
            self._db.run(f"UPDATE {table} SET sink = ltrim(sink) WHERE sink LIKE ' %'")

    def _inherit_series(self, sink: SinkSettings, removed_name: str) -> None:
        """Make a sink follow the series that a removed sink followed.

        A sink with `tests` set takes only the series of test events, and any other sink the rest.
        """
        self._db.run(
            "INSERT OR IGNORE INTO followers SELECT event, sample, ?, notice"
            " FROM followers JOIN ledger USING (event, sample) WHERE sink = ? AND test = ?",
            sink.name, removed_name, sink.tests,
        )  # fmt: skip

    def _address(self, sink: SinkSettings) -> str:
        """Return a hash of a sink's destination, salted because a webhook's URL is a secret."""
        text = f"{self._db.fact('site')} {sink.kind} {sink.tests} {sink.destination}"
        return hashlib.sha256(text.encode()).hexdigest()


def _match_sinks(
    stored: Sequence[_StoredSink], sinks: Sequence[SinkSettings], addresses: dict[str, str]
) -> dict[str, str]:
    """Return the configured name of each stored sink that is recognised, by its old name.

    The rules go from the strongest evidence to the weakest: the same name and address, the same
    address, the same name, and last a default name with no stored address. No rule matches a sink
    whose `tests` is known to have changed, since that setting is also part of the address.
    """
    new_names: dict[str, str] = {}

    def same_tests(old: _StoredSink, new: SinkSettings) -> bool:
        """Return whether both sinks take the same events, test or real, as far as is known."""
        return old.tests in (None, new.tests)

    def was_unnamed(old: _StoredSink, new: SinkSettings) -> bool:
        """Return whether the old sink has no address, and a default name of the new one's kind."""
        has_default_name = bool(re.fullmatch(rf"{new.kind}(-\d+)?", old.name))
        return old.address is None and has_default_name and same_tests(old, new)

    rules: list[Callable[[_StoredSink, SinkSettings], bool]] = [
        lambda old, new: (old.name, old.address) == (new.name, addresses[new.name]),
        lambda old, new: old.address == addresses[new.name],
        lambda old, new: old.name == new.name and same_tests(old, new),
        was_unnamed,
    ]
    for rule in rules:
        pairs = [
            (old.name, new.name)
            for old in stored
            for new in sinks
            if old.name not in new_names and new.name not in new_names.values() and rule(old, new)
        ]
        if rule is was_unnamed and len(pairs) > 1:  # A guess could post to the wrong people.
            break
        for old_name, new_name in pairs:
            if old_name not in new_names and new_name not in new_names.values():
                new_names[old_name] = new_name
    return new_names


def _unused_name(name: str, taken: set[str], stored: Sequence[_StoredSink]) -> str:
    """Return `name`, with "-old" appended as often as needed to make it unique."""
    unavailable = taken | {sink.name for sink in stored if sink.name != name}
    while name in unavailable:
        name += "-old"
    return name
