"""What lies between bytes and their content: gzip and text encodings."""

import gzip
import io
import json
import zlib

from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_MESSAGE_BYTES, MIB, check_size, check_unpacked

FITS_MAGIC = b"SIMPLE  ="
GZIP_MAGIC = b"\x1f\x8b"
_OTHER_PACKING = {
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
    """Reads data piece by piece, gzipped or not, and never more than a limit."""

    def __init__(self, data: bytes, limit_bytes: int) -> None:
        check_size(len(data), MAX_MESSAGE_BYTES)
        stream = io.BytesIO(data)
        self._stream = gzip.GzipFile(fileobj=stream) if data.startswith(GZIP_MAGIC) else stream
        self._limit_bytes = limit_bytes
        self._left_bytes = limit_bytes

    def read(self, size: int) -> bytes:
        """The next `size` bytes, or as many as remain."""
        try:
            piece = self._stream.read(min(size, self._left_bytes + 1))
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"damaged gzip data: {error}") from None
        self._left_bytes -= len(piece)
        check_unpacked(self._limit_bytes - self._left_bytes, self._limit_bytes)
        return piece

    def read_rest(self) -> bytes:
        return b"".join(iter(lambda: self.read(MIB), b""))

    def skip_rest(self) -> None:
        """Go on to the end, where gzip compares its checksum."""
        while self.read(MIB):
            pass


def decode(data: bytes) -> str:
    """Text from UTF-8, -16 or -32, with line ends as `\\n`.

    Bytes of a legacy code page become U+FFFD: they do no harm in a title or a remark, and no
    number or id that holds one is accepted.
    """
    for magic, name in _OTHER_PACKING.items():
        if data.startswith(magic):
            raise InputError(f"this is {name}; save it as CSV, JSON, FITS or xlsx")
    text = data.decode(json.detect_encoding(data), errors="replace")
    if "\0" in text:
        raise InputError("binary data of no format that gwnu reads")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Files joined end to end keep their byte-order marks, and DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").removesuffix("\x1a")
