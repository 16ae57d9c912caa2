"""The folder of public data, which is other people's and so is not in the repository."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("GWNU_TEST_DATA", ROOT.parent / "shared" / "data"))

needs_data = pytest.mark.skipif(
    not DATA.is_dir() and not os.environ.get("GWNU_REQUIRE_ALL"),
    reason=f"no public data at {DATA}; set GWNU_TEST_DATA",
)
