"""What the user says about a command's tables, and the record of how they were read."""

import json
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from gwnu.io.fields import abbreviated
from gwnu.io.tables.column_names import name_key, split_unit, standard_unit_name
from gwnu.io.tables.kinds import AMBIGUOUS, IGNORED, ColumnMeaning, Release, TableKind
from gwnu.io.tables.table import ColumnHeading
from gwnu.model.codes import with_code
from gwnu.model.errors import InputError

HOW_TO_DECLARE = "with --column or a source's columns setting"
HOW_TO_SKIP = "; --skip-bad-rows leaves such rows out"
DECLARED_RANK = -1_000_000
_RELEASE_RANK = -1000
_COLUMN_OPTION = re.compile(r"""--column ((?:'[^']*'|"'")+|[\w@%+:,./-]*=[\w@%+=:,./-]+)""")


def column_options(name: str, meanings: Iterable[str]) -> str:
    """Return the options that give a column each of these meanings, as typed in a shell."""
    name = " ".join(name.split())[:100]
    return " or ".join(f"--column {shlex.quote(f'{name}={meaning}')}" for meaning in meanings)


def as_source_advice(message: str) -> str:
    """Reword an error's advice for the daemon, whose sources have settings and no options."""

    def setting(option: re.Match[str]) -> str:
        name, _, meaning = shlex.split(option[1])[0].rpartition("=")
        return f'columns = {{ {json.dumps(name, ensure_ascii=False)} = "{meaning}" }}'

    return _COLUMN_OPTION.sub(setting, message.replace(HOW_TO_SKIP, ""))


@dataclass
class LeftOut:
    """The bad rows of one kind of table that were left out."""

    count: int
    first_error: str


class TableOptions:
    """The options that all the tables of one command share, and a record of how they were read.

    `columns` maps a name in the files to a meaning, such as "E" to "energy_tev", or to "ignore".
    Each applies to those of the command's `kinds` of table that know its meaning.
    """

    def __init__(
        self,
        columns: Mapping[str, str] | None = None,
        kinds: Sequence[TableKind] = (),
        *,
        skip_bad_rows: bool = False,
    ) -> None:
        self.skip_bad_rows = skip_bad_rows
        self.declared = {name_key(name): meaning for name, meaning in (columns or {}).items()}
        self.not_yet_seen = {name_key(name): name for name in columns or {}}
        self.layouts: dict[str, None] = {}  # a line for each distinct layout, in order
        self.left_out: dict[str, LeftOut] = {}  # by the name of the kind
        for name, meaning in (columns or {}).items():
            if kinds and not any(kind.declared_meaning(meaning) for kind in kinds):
                known = [q.suggestions()[0] for kind in kinds for q in kind.quantities]
                raise InputError(
                    f"column {abbreviated(name)}: {abbreviated(meaning)} is not a name that gwnu "
                    f"knows; say {', '.join(dict.fromkeys(known))} or the like, or ignore",
                    code="column-name-unknown",
                )

    def leave_out(self, kind: TableKind, count: int, error: str) -> None:
        """Count bad rows that were left out. `error` is that of the first of them."""
        self.left_out.setdefault(kind.name, LeftOut(0, error)).count += count

    def warnings(self) -> list[str]:
        """Return a warning for each kind of table from which rows were left out."""
        return [
            with_code(self._left_out_text(name, rows), "rows-left-out")
            for name, rows in self.left_out.items()
        ]

    def _left_out_text(self, kind_name: str, rows: LeftOut) -> str:
        return f"Bad rows of {kind_name} were left out: {rows.count:,}, such as {rows.first_error}."

    def check_declared_columns_seen(self) -> None:
        """Raise an InputError if a declared column has appeared in no table.

        A misspelt declaration would leave its column to be read in the wrong unit, or not at all.
        """
        if self.not_yet_seen:
            name = next(iter(self.not_yet_seen.values()))
            raise InputError(
                f"there is no column {abbreviated(name)} in a table that can hold "
                f"{abbreviated(self.declared[name_key(name)])}; check the spelling of both",
                code="declared-column-missing",
            )


@dataclass(frozen=True)
class ColumnMatcher:
    """Says what the columns of one kind of table mean, given the user's options.

    The order of trust is the user's declaration, a unit that the file states, a known release's
    layout, and the column's name.
    """

    kind: TableKind
    options: TableOptions

    def meaning(
        self, heading: ColumnHeading, release: Release | None = None
    ) -> ColumnMeaning | None:
        """Return what a column holds, or None if its name is neither declared nor known."""
        if self.options.declared and (meaning := self._declared(heading)):
            return meaning
        if release and (meaning := self._in_release(heading, release)):
            return meaning
        meaning = self.kind.meaning_of(heading.name)
        return meaning and self.kind.with_unit(meaning, standard_unit_name(heading.unit))

    def meanings(self, headings: Sequence[ColumnHeading]) -> list[ColumnMeaning | None]:
        """Return what each column of a table holds."""
        release = self.kind.release_of([heading.name for heading in headings])
        return [self.meaning(heading, release) for heading in headings]

    def quantities(self, names: Iterable[str], *, or_ambiguous: bool = False) -> set[str]:
        """Return the quantities, such as "time" or "ra", that these names stand for."""
        meanings = filter(None, self.meanings([*map(ColumnHeading, names)]))
        return {m.quantity for m in meanings if or_ambiguous or m.form != AMBIGUOUS}

    def count_required(self, names: Iterable[str], *, or_ambiguous: bool = False) -> int:
        """Count the groups of required quantities that these names cover."""
        quantities = self.quantities(names, or_ambiguous=or_ambiguous)
        return sum(not quantities.isdisjoint(group) for group in self.kind.required)

    @property
    def min_required(self) -> int:
        """How many required quantities a line must name to count as a header."""
        return min(2, len(self.kind.required))

    def _declared(self, heading: ColumnHeading) -> ColumnMeaning | None:
        """Return the meaning that the user gave a column, and count that declaration as seen.

        A unit in the declaration overrules one that the file states.
        """
        bare_name, bracket = split_unit(heading.name)
        unit, bracket_unit = standard_unit_name(heading.unit), standard_unit_name(bracket)
        for name in (f"{heading.name} {heading.unit}", heading.name, bare_name):
            text = self.options.declared.get(name_key(name))
            if not (text and (meaning := self.kind.declared_meaning(text))):
                continue
            self.options.not_yet_seen.pop(name_key(name), None)
            if meaning == IGNORED:
                return meaning
            if not meaning.unit:
                meaning = self.kind.with_unit(self.kind.with_unit(meaning, unit), bracket_unit)
            return meaning._replace(rank=DECLARED_RANK)
        return None

    def _in_release(self, heading: ColumnHeading, release: Release) -> ColumnMeaning | None:
        """Return the meaning that a release gives a column, in the unit that the file states."""
        bare_name, bracket = split_unit(heading.name)
        for rank, (name, text) in enumerate(release.columns.items(), start=_RELEASE_RANK):
            is_full_name = name_key(name) == name_key(heading.name)
            if not is_full_name and name_key(name) != name_key(bare_name):
                continue
            meaning = self.kind.declared_meaning(text)
            if meaning is None or meaning == IGNORED:
                return meaning
            if stated := standard_unit_name(heading.unit or ("" if is_full_name else bracket)):
                in_any_unit = meaning._replace(unit="", default_unit=meaning.unit)
                meaning = self.kind.with_unit(in_any_unit, stated)
            return meaning._replace(rank=rank)
        return None
