"""python -m validation [study ...]: rerun studies, and rewrite their tables and plots."""

import sys

from support.pages import rewrite
from validation import injections, published, tail, uniformity

STUDIES = {
    "uniformity": uniformity.run,
    "tail": tail.against_plain_trials,
    "precision": tail.precision,
    "efficiency": injections.efficiency,
    "coverage": injections.coverage,
    "published": published.run,
}

for name in sys.argv[1:] or STUDIES:
    rewrite("validation.md", name, STUDIES[name]())
