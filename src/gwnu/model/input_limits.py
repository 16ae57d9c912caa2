"""Limits on the size of inputs. Each lies above anything that LVK or IceCube has published."""

from gwnu.model.errors import InputError

MIB = 2**20

# A file or message as it arrives. A flat map of nside 1024 with distances, not gzipped, is 384 MiB.
MAX_MESSAGE_BYTES = 512 * MIB
# A sky map once unpacked. A flat map of nside 2048 with distances is 1,536 MiB.
MAX_SKYMAP_BYTES = 1600 * MIB
# Anything else once unpacked. An alert is under 3 MiB, and a season of neutrinos 14 MiB.
MAX_UNPACKED_BYTES = 128 * MIB
# A table given to `gwnu detector build`. The smearing table of IceTracks-DR2 is 570 to 780 MiB.
MAX_DETECTOR_TABLE_BYTES = 2048 * MIB
# A VOEvent is about 10 KiB.
MAX_VOEVENT_BYTES = 1 * MIB
# The two FITS headers of a sky map together. They usually take 8 KiB, mostly for HISTORY cards.
MAX_FITS_HEADER_BYTES = 1 * MIB

# Levels of nesting in JSON, XML or Avro. A VOEvent has 8.
MAX_NESTING = 32
TOO_DEEP = f"nested deeper than the limit of {MAX_NESTING} levels"
# Rows or records in one file. IceCube's ten-year release has 1.1 million in all.
MAX_RECORDS = 2_000_000
# Cells in a sheet of a workbook, including empty cells, which take no room in the file.
MAX_CELLS = 20_000_000
# Lines at the top of a table that are searched for its header.
MAX_TITLE_LINES = 200
# Characters in a neutrino's id.
MAX_ID_LENGTH = 100

# The resolution of a flat map.
MAX_NSIDE = 2048
# Pixels in a multi-order map, which usually has 19,200.
MAX_MULTIORDER_PIXELS = 4_000_000


def check_size(size_bytes: float, limit_bytes: int, remark: str = "") -> None:
    """Raise InputError if a size exceeds the limit. `remark` is appended to the message."""
    if size_bytes > limit_bytes:
        raise InputError(
            f"larger than the limit of {limit_bytes // MIB} MiB{remark}", code="file-too-large"
        )


def check_unpacked(size_bytes: float, limit_bytes: int = MAX_UNPACKED_BYTES) -> None:
    """Raise InputError if a size after decompression exceeds the limit."""
    check_size(size_bytes, limit_bytes, ", unpacked")


def check_count(count: float, limit: int, noun: str) -> None:
    """Raise InputError if a count exceeds the limit. `noun` is what was counted, as "rows"."""
    if count > limit:
        raise InputError(f"more {noun} than the limit of {limit:,}", code="file-too-large")
