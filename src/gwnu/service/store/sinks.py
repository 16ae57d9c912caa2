"""Knows a sink again after it has been named, renamed or moved in the settings."""

import hashlib
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gwnu.service.store.database import Database
from gwnu.settings.sinks import SinkSettings


class _Known(NamedTuple):
    name: str
    address: str | None  # None if it comes from a store that kept none
    configured: bool  # until now


class SinkTable:
    def __init__(self, db: Database) -> None:
        self._db = db

    def configured(self) -> set[str]:
        """As of the daemon's last start or reload."""
        return {row["name"] for row in self._db.rows("SELECT name FROM sinks WHERE configured")}

    def adopt(self, sinks: Sequence[SinkSettings]) -> dict[str, str]:
        """Hand what each was told, and is owed, to its new name. Returns the names that changed."""
        known = [_Known(*row) for row in self._db.rows("SELECT * FROM sinks ORDER BY name")]
        addresses = {sink.name: self._address(sink) for sink in sinks}
        names = _match(known, sinks, addresses)
        unmatched = [each for each in known if each.name not in names]
        for each in unmatched:  # one that has gone may have to make way
            names[each.name] = _unused(each.name, {*addresses, *names.values()}, known)
        renamed = {old: new for old, new in names.items() if old != new}
        for table in ("outbox", "followers"):  # in two steps, since two may swap their names
            for old, new in renamed.items():
                self._db.run(f"UPDATE {table} SET sink = ? WHERE sink = ?", f" {new}", old)
            if renamed:
                self._db.run(f"UPDATE {table} SET sink = ltrim(sink) WHERE sink LIKE ' %'")
        self._db.run("DELETE FROM sinks")
        for name, address in addresses.items():
            self._db.run("INSERT INTO sinks VALUES (?, ?, 1)", name, address)
        for each in unmatched:
            self._db.run("INSERT INTO sinks VALUES (?, ?, 0)", names[each.name], each.address)
            # A sink that appears as another goes may lead to the same people, by a new way.
            for heir in addresses.keys() - names.values() if each.configured else ():
                self._db.run(
                    "INSERT OR IGNORE INTO followers SELECT event, sample, ?, notice"
                    " FROM followers JOIN ledger USING (event, sample) WHERE sink = ? AND test = ?",
                    heir, names[each.name], next(s.tests for s in sinks if s.name == heir),
                )  # fmt: skip
        return renamed

    def _address(self, sink: SinkSettings) -> str:
        """Hashed with the store's own salt, since a webhook's URL is a secret."""
        text = f"{self._db.fact('site')} {sink.kind} {sink.tests} {sink.destination}"
        return hashlib.sha256(text.encode()).hexdigest()


def _match(
    known: Sequence[_Known], sinks: Sequence[SinkSettings], addresses: dict[str, str]
) -> dict[str, str]:
    """From old names to new, by the strongest evidence first."""
    names: dict[str, str] = {}

    def was_unnamed(old: _Known, new: SinkSettings) -> bool:
        """All that is known of it is that it had the name that the first of its kind gets."""
        return old.address is None and bool(re.fullmatch(rf"{new.kind}(-\d+)?", old.name))

    tests: list[Callable[[_Known, SinkSettings], bool]] = [
        lambda old, new: (old.name, old.address) == (new.name, addresses[new.name]),
        lambda old, new: old.address == addresses[new.name],
        lambda old, new: old.name == new.name,
        was_unnamed,
    ]
    for fits in tests:
        pairs = [
            (old.name, new.name)
            for old in known
            for new in sinks
            if old.name not in names and new.name not in names.values() and fits(old, new)
        ]
        if fits is was_unnamed and len(pairs) > 1:  # a guess could post to the wrong people
            break
        for old_name, new_name in pairs:
            if old_name not in names and new_name not in names.values():
                names[old_name] = new_name
    return names


def _unused(name: str, taken: set[str], known: Sequence[_Known]) -> str:
    others = taken | {each.name for each in known if each.name != name}
    while name in others:
        name += "-old"
    return name
