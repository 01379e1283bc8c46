"""Reads users' text files, however their editor saved them."""

import codecs
from pathlib import Path

from pumpwright_adapters.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark begins it
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_mb: int) -> str:
    """The file's text with plain line ends. Raises InputError if it cannot be had."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a file; name the file itself")
        if path.stat().st_size > max_mb * 2**20:
            raise InputError(f"{path}: larger than the limit of {max_mb} MB; is it the right file?")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error
    try:
        text = _decode(data)
    except UnicodeError as error:
        raise InputError(f"{path}: damaged text ({error}); save it again as UTF-8") from error
    if "\0" in text:
        raise InputError(f"{path}: not a text file; export or save it as text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros):
            return data.decode(encoding)
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")
