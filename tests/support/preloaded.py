"""What `support.forked` does once for all of its processes."""

import gc
import importlib

from gwnu.io.search_loader import load_search, warm_up
from gwnu.settings.search import SearchSettings

for name in ("batch.score", "cli", "report.products", "report.terminal", "service.daemon"):
    importlib.import_module(f"gwnu.{name}")
importlib.import_module("support.forked")
warm_up(load_search(SearchSettings()))
gc.freeze()
