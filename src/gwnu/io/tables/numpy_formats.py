"""Reads NumPy files: a structured array (npy), or an archive of such arrays or of columns (npz)."""

import io
import math
import re
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from gwnu.io.fields import abbreviated
from gwnu.io.tables.column_names import meaning_of
from gwnu.io.tables.table import ColumnHeading, RawTable, check_row_count
from gwnu.model.errors import InputError

NPY_MAGIC = npy.MAGIC_PREFIX
WRONG_LENGTH = "damaged NumPy file: its length is not the one that its header gives"


def numpy_tables(files: Mapping[str, bytes]) -> list[RawTable]:
    """Read the tables in npy files, given by member name. A lone npy file has the name "".

    Each structured array is a table. An archive's plain one-dimensional arrays form one more table,
    if they are as long as the arrays whose names gwnu knows.
    """
    arrays = {name.removesuffix(".npy"): _load(data) for name, data in files.items()}
    tables = [structured_table(array.ravel()) for array in arrays.values() if array.dtype.names]
    columns = {
        name: array
        for name, array in arrays.items()
        if name and not array.dtype.names and array.ndim == 1
    }
    if columns:
        # An archive may hold other things too, such as the edges of bins.
        lengths = {len(array) for name, array in columns.items() if meaning_of(name)}
        if len(lengths) > 1:
            raise InputError("the archive's columns differ in length", code="column-lengths-differ")
        if columns := {name: array for name, array in columns.items() if len(array) in lengths}:
            tables.append(_table(columns))
    if not tables:
        raise InputError(
            "a NumPy array whose columns have no names; save a structured array",
            code="unnamed-columns",
        )
    return tables


def structured_table(array: np.ndarray) -> RawTable:
    """Convert a one-dimensional structured array."""
    return _table({name: array[name] for name in array.dtype.names or ()})


def _table(columns: Mapping[str, Any]) -> RawTable:
    """Build a table from arrays, given by column name."""
    return RawTable(
        [*map(ColumnHeading, columns)], [array_cells(*pair) for pair in columns.items()]
    )


def read_header(stream: BinaryIO) -> tuple[tuple[int, ...], np.dtype]:
    """Read an npy header, and return the shape and dtype of the array that follows."""
    try:
        version = npy.read_magic(stream)
        read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read(stream)
    except Exception as error:  # the header is a Python expression, and can fail in many ways
        raise InputError(
            f"damaged NumPy file: {abbreviated(str(error))}", code="damaged-file"
        ) from None
    if dtype.hasobject:
        raise InputError(
            "a NumPy array of pickled objects, which could run code, is never read",
            code="pickle-refused",
        )
    return shape, dtype


def _load(data: bytes) -> np.ndarray:
    """Read an npy file. Unlike `np.load`, never allocate memory on the header's word alone."""
    stream = io.BytesIO(data)
    shape, dtype = read_header(stream)
    count = math.prod(shape)
    check_row_count(count if dtype.names or len(shape) == 1 else 0)
    if (
        min(shape, default=0) < 0
        or not dtype.itemsize > 0
        or stream.tell() + count * dtype.itemsize != len(data)
    ):
        raise InputError(WRONG_LENGTH, code="damaged-file")
    return np.frombuffer(data, dtype, count, stream.tell()).reshape(shape)


def array_cells(name: str, column: Any) -> list[Any]:
    """Return an array's values as Python objects, with None for masked values.

    Dates become ISO texts. Single-precision values of a known quantity become texts too, so that
    they keep the digits that were written. A cell that is itself an array becomes "(an array)".
    An absolute time in single precision is too coarse, and raises an InputError.
    """
    mask = (
        np.ma.getmaskarray(column) if np.ma.isMaskedArray(column) else getattr(column, "mask", None)
    )
    values = np.asarray(getattr(column, "unmasked", np.ma.getdata(column)))
    meaning = meaning_of(name)
    if values.ndim != 1 or values.dtype.names:
        return ["(an array)"] * len(values)
    if values.dtype.kind == "f" and values.dtype.itemsize < 8 and meaning:
        if meaning.quantity == "time" and values.size and np.nanmax(values, initial=0) > 1e4:
            raise InputError(
                f"{abbreviated(name)} is in single precision, "
                "which cannot hold a time to within a minute",
                code="time-too-coarse",
            )
        values = values.astype(str)  # 120.1, and not 120.0999985
    if values.dtype.kind == "M":
        texts = np.datetime_as_string(values).tolist()
        cells = [None if t == "NaT" else re.sub(r"\.0+$|(\.\d*[1-9])0+$", r"\1", t) for t in texts]
    else:
        cells = values.tolist()
    if values.dtype.kind in "SO":
        cells = [
            cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells
        ]
    if mask is not None and np.any(mask):
        return [None if masked else cell for cell, masked in zip(cells, mask.tolist(), strict=True)]
    return cells
