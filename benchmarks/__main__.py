"""python -m benchmarks [name ...]: measure, and rewrite the tables in docs/performance.md."""

import sys

from benchmarks import catalogue, common, daemon, galaxies, peers, scaling, search
from support.pages import rewrite

BENCHMARKS = {
    "machine": common.machine,
    "peers": peers.speed,
    "accuracy": peers.accuracy,
    "trials": search.trials,
    "latency": daemon.latency,
    "detectors": daemon.two_detectors,
    "own-tables": daemon.own_tables,
    "others": search.others,
    "catalogue": catalogue.run,
    "scaling": scaling.run,
    "galaxies": galaxies.run,
}

for name in sys.argv[1:] or BENCHMARKS:
    rewrite("performance.md", name, BENCHMARKS[name]())
