"""Turns raw bytes into content: decompresses gzip within a size limit, and decodes text."""

import gzip
import io
import json
import zlib

from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_MESSAGE_BYTES, MIB, check_size, check_unpacked

FITS_MAGIC = b"SIMPLE  ="
GZIP_MAGIC = b"\x1f\x8b"
# The first bytes of formats that gwnu does not read, so that the error can name the format.
_UNSUPPORTED_FORMATS = {
    b"\xd0\xcf\x11\xe0": "a spreadsheet in the old xls format, or with a password",
    b"BZh9": "a bzip2 file",
    b"\xfd7zXZ": "an xz file",
    b"\x28\xb5\x2f\xfd": "a Zstandard file",
    b"\x89HDF": "an HDF5 file",
    b"\x80\x04\x95": "a pickle, which could run code",
    b"\x80\x05\x95": "a pickle, which could run code",
    b"root\x00": "a ROOT file",
    b"PAR1": "a Parquet file",
}


class Unpacker:
    """A stream over bytes, gzipped or not, that raises once its output passes a size limit."""

    def __init__(self, data: bytes, limit_bytes: int) -> None:
        check_size(len(data), MAX_MESSAGE_BYTES)
        stream = io.BytesIO(data)
        self._stream = gzip.GzipFile(fileobj=stream) if data.startswith(GZIP_MAGIC) else stream
        self._limit_bytes = limit_bytes
        self._remaining_bytes = limit_bytes

    def read(self, size: int) -> bytes:
        """Return the next `size` bytes, or as many as remain."""
        try:
            piece = self._stream.read(min(size, self._remaining_bytes + 1))
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"damaged gzip data: {error}", code="damaged-gzip") from None
        self._remaining_bytes -= len(piece)
        check_unpacked(self._limit_bytes - self._remaining_bytes, self._limit_bytes)
        return piece

    def read_rest(self) -> bytes:
        """Return all the remaining bytes."""
        return b"".join(iter(lambda: self.read(MIB), b""))

    def skip_rest(self) -> None:
        """Discard the remaining bytes, so that gzip verifies the checksum at the end."""
        while self.read(MIB):
            pass


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32 text, and turn its line ends into `\\n`.

    Bytes of a legacy code page become U+FFFD. They are harmless in a title or a comment, and a
    number or an id that contains one is rejected later. Binary data raises InputError.
    """
    for magic, name in _UNSUPPORTED_FORMATS.items():
        if data.startswith(magic):
            raise InputError(
                f"this is {name}; save it as CSV, JSON, FITS or xlsx", code="unsupported-format"
            )
    text = data.decode(json.detect_encoding(data), errors="replace")
    if "\0" in text:
        raise InputError("binary data of no format that gwnu reads", code="unsupported-format")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Concatenated files keep their byte-order marks, and DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").removesuffix("\x1a")
