"""python -m validation [study ...]: rerun studies, and rewrite their tables and plots."""

import sys

from support.pages import rewrite
from validation import (
    catalogues,
    injections,
    published,
    rates,
    sensitivity,
    storms,
    tail,
    uniformity,
)

STUDIES = {
    "uniformity": uniformity.run,
    "turning": uniformity.on_a_turning_earth,
    "retimed": rates.retimed,
    "population": rates.population,
    "storms": storms.storms,
    "bursts": storms.bursts,
    "self-made": rates.self_made,
    "tail": tail.against_plain_trials,
    "tail-of-two": tail.of_two_detectors,
    "precision": tail.precision,
    "singles": injections.singles,
    "efficiency": injections.efficiency,
    "arca": injections.with_arca,
    "sensitivity": sensitivity.run,
    "coverage": injections.coverage,
    "catalogue-p": catalogues.p_values,
    "catalogue-limits": catalogues.limits,
    "published": published.run,
}

for name in sys.argv[1:] or STUDIES:
    rewrite("validation.md", name, STUDIES[name]())
