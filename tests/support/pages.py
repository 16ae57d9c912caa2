"""Puts measured tables into the docs, between `<!-- name -->` and `<!-- end -->`."""

import re

from support.data import ROOT

DOCS = ROOT / "docs"


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _block(name):
    return re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)


def current(page, name):
    return _block(name).search((DOCS / page).read_text())[0].rstrip("\n")


def rewrite(page, name, text):
    print(f"\n{text}", flush=True)
    new, count = _block(name).subn(lambda _: text + "\n", (DOCS / page).read_text(), count=1)
    assert count == 1, f"docs/{page} has no block named {name}"
    (DOCS / page).write_text(new)
