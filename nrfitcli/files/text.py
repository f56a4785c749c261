"""From bytes to text: UTF-8, UTF-16, UTF-32, or a legacy code page."""

from __future__ import annotations

import codecs
import io
from typing import BinaryIO, TextIO

from nrfitcli.errors import InputError, notice
from nrfitcli.files.input import peek

_MARKS = (  # UTF-32 comes first, since its mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (
    (0, b"\x89HDF", "an HDF5 file"),
    (0, b"PAR1\x15", "a Parquet file"),
    (0, b"%PDF-", "a PDF file"),
    (0, b"\x93NUMPY", "a NumPy array"),
    (0, b"\xd0\xcf\x11\xe0", "an Excel workbook"),
    (257, b"ustar\0", "a tar archive"),
    (257, b"ustar  \0", "a tar archive"),
)
_SAMPLE_BYTES = 4096


def detect_encoding(head: bytes, name: str) -> str:
    """Return the codec for a file that starts with `head`.

    It is ``utf-8-sig`` for UTF-8, with or without a byte-order mark, and for code pages.
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for offset, magic, kind in _NOT_TEXT:
        if head.startswith(magic, offset):
            advice = "Unpack it" if kind.endswith("archive") else "Save the table as CSV"
            raise InputError(f"{name} is {kind}, not text. {advice}.")
    sample = head[:_SAMPLE_BYTES]
    if b"\0" not in sample:
        return "utf-8-sig"
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    raise InputError(f"{name} is not text. Check that it is the right file.")


def decode(data: bytes, name: str) -> str:
    """Return the text of a whole file, with every line ending as a newline."""
    encoding = detect_encoding(data, name)
    try:
        text = data.decode(encoding)
    except UnicodeError:
        text = data.decode(encoding, _error_handler(name, encoding))
    # The last character is the end-of-file mark that DOS programs write.
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def text_stream(stream: BinaryIO, name: str) -> TextIO:
    """Return the text of a stream of any length, with every line ending as a newline."""
    head, stream = peek(stream, _SAMPLE_BYTES)
    encoding = detect_encoding(head, name)
    return io.TextIOWrapper(stream, encoding, _error_handler(name, encoding))


def _error_handler(name: str, encoding: str) -> str:
    """Return the name of a codec error handler that reads what is not UTF-8 as Windows-1252.

    Numbers are ASCII in every legacy code page, so a wrong guess can only misspell a name.
    """
    said = False

    def handle(error: UnicodeError) -> tuple[str, int]:
        nonlocal said
        if encoding != "utf-8-sig" or not isinstance(error, UnicodeDecodeError):
            raise InputError(
                f"{name} is damaged or cut short: it is not valid {encoding.upper()}. "
                "Save it again as UTF-8."
            ) from error
        if not said:
            notice(
                f"{name} is not UTF-8. Letters in names were read as Windows-1252. "
                "If they look wrong, save it as UTF-8."
            )
            said = True
        return error.object[error.start : error.end].decode("cp1252", "replace"), error.end

    handler_name = f"nrfit-{name!a}"
    codecs.register_error(handler_name, handle)
    return handler_name
