"""The store works on SQLite 3.34, which RHEL 9 and its derivatives ship."""

import ast
import re
import sqlite3

from gwnu.service.store import Store
from support.codes import raises_code
from support.data import ROOT

# From SQLite's release notes, 3.35 onwards.
NEWER_SYNTAX = [
    r"\bRETURNING\b",
    r"\bDROP COLUMN\b",
    r"\bMATERIALIZED\b",
    r"\bON CONFLICT DO UPDATE\b",
    r"\bON CONFLICT\b[^;]*\bON CONFLICT\b",
    r"\)\s*(WITHOUT ROWID,\s*)?STRICT\b|, STRICT\b",
    r"\b(RIGHT|FULL) (OUTER )?JOIN\b",
    r"\bIS (NOT )?DISTINCT FROM\b",
    r"->",
    r"\b(unixepoch|format|unhex|concat(_ws)?|string_agg|octet_length|timediff|if|unistr)\(",
    r"\b(ceil(ing)?|floor|trunc|sign|ln|log\d*|exp|pow(er)?|sqrt|mod|pi|a?(sin|cos|tan)h?)\(",
    r"\bjsonb?(_\w+)?\(",  # an option before 3.38
    r"\b\d+_\d",
]


def statements():
    """Yield the migrations, and every string in the daemon's source that looks like SQL."""
    source = ROOT / "src" / "gwnu"
    for path in source.rglob("*.sql"):
        yield re.sub(r"--.*", "", path.read_text())
    for path in (source / "service").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            text = node.value if isinstance(node, ast.Constant) else None
            if isinstance(text, str) and re.search(r"\b[A-Z]{2,} |\b[A-Z]{4,}\b", text):
                yield " ".join(text.split())


def newer_syntax(sql):
    return [pattern for pattern in NEWER_SYNTAX if re.search(pattern, sql)]


def test_no_statement_needs_a_newer_sqlite():
    all_sql = list(statements())
    assert sum("SELECT" in sql for sql in all_sql) > 40
    assert {sql: newer_syntax(sql) for sql in all_sql if newer_syntax(sql)} == {}
    assert newer_syntax("INSERT INTO t VALUES (1) ON CONFLICT DO UPDATE SET a = 1 RETURNING a")


def test_an_older_sqlite_is_refused_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 33, 0))
    with raises_code("sqlite-too-old", "3.33.0", "3.34"):
        Store(tmp_path)
    assert not list(tmp_path.iterdir())
