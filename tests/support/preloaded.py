"""The imports and kernels that `support.forked` loads once, for all of its processes."""

import gc
import importlib

from gwnu.io.search_loader import load_search, warm_up
from gwnu.service.workers import sink
from gwnu.settings.search import SearchSettings

# Commands import these only when they need them, which would cost each fork up to two seconds.
_MODULES = (
    "astropy.io.fits",
    "astropy.table",
    "gwnu.batch.catalogue.api",
    "gwnu.batch.replay.runner",
    "gwnu.batch.score",
    "gwnu.cli",
    "gwnu.report.picture",
    "gwnu.report.products",
    "gwnu.report.terminal",
    "gwnu.service.checks",
    "gwnu.service.daemon",
    "support.forked",
)

# Pictures are drawn at a low priority, so other tests could make one miss the usual deadline.
sink._PICTURE_TIMEOUT_S = 80.0

gc.disable()
for name in _MODULES:
    importlib.import_module(name)
warm_up(load_search(SearchSettings()))
gc.freeze()
gc.enable()
