"""Reads users' text files, however their editor saved them."""

import codecs
import io
import os
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TextIO

from pumpwright_adapters.code_pages import likely_code_page
from pumpwright_adapters.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark begins it
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gbk", "cp949", "cp950", "cp850", "cp852", "mac_roman"),
)
_BLOCK = 2**20
_REPLACE_TRIES, _REPLACE_WAIT_S = 20, 0.05
_AS_WESTERN = "pumpwright.western"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_AS_WESTERN, _as_western)


def read_text(path: Path, max_mb: int, encoding: str | None = None) -> str:
    """The file's text with plain line ends. Raises InputError if it cannot be had."""
    with open_bytes(path, max_mb) as file, as_text(file, path, encoding) as stream:
        text = stream.read()
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path}: not a text file; export or save it as text")
    return text.rstrip("\0\x1a").lstrip("\ufeff")  # DOS ended a file with Ctrl-Z


def code_page_with(path: Path, max_mb: int, mentions: str) -> str | None:
    """The code page under which a file has the most of the accented words in `mentions`."""
    words = {word for word in re.findall(r"\w+", mentions) if not word.isascii()}
    if not words:
        return None
    with open_bytes(path, max_mb) as file:
        data = file.read()
    found = {}
    for code_page in CODE_PAGES:
        with suppress(UnicodeError):
            found[code_page] = len(words.intersection(re.findall(r"\w+", data.decode(code_page))))
    return max(found, key=found.__getitem__) if any(found.values()) else None


@contextmanager
def open_bytes(path: Path, max_mb: int) -> Iterator[BinaryIO]:
    """Raises InputError if the file is missing, too large or unreadable."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a file; name the file itself")
        if not path.exists() and (saved := path.parent / f"{path.name}.txt").exists():
            raise InputError(
                f"{path}: no such file; Notepad saved it as {saved.name}, so rename it"
            )
        if path.stat().st_size > max_mb * 2**20:
            raise InputError(f"{path}: larger than the limit of {max_mb} MB; is it the right file?")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error


@contextmanager
def as_text(file: BinaryIO, path: Path, code_page: str | None = None) -> Iterator[TextIO]:
    """A stream with plain line ends. `code_page` is for a file that is not Unicode."""
    encoding = _unicode_encoding(file, code_page) or code_page
    file.seek(0)
    errors = _AS_WESTERN if encoding in (None, "utf-8", "utf-8-sig") else "strict"
    try:
        with io.TextIOWrapper(file, encoding or "cp1252", errors) as stream:
            yield stream
    except UnicodeError as error:
        raise InputError(f"{path}: damaged text ({error}); save it again as UTF-8") from error


def foreign_code_page(file: BinaryIO) -> str | None:
    """The code page that a file seems to be in, if it is neither Unicode nor Western."""
    is_unicode = _unicode_encoding(file, None)
    file.seek(0)
    return None if is_unicode else likely_code_page(file.read(_BLOCK + 1))


def _unicode_encoding(file: BinaryIO, code_page: str | None) -> str | None:
    file.seek(0)
    head = file.read(400)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros):
            return encoding
    file.seek(0)
    decoder, accents, strays = codecs.getincrementaldecoder("utf-8")("replace"), 0, 0
    while block := file.read(_BLOCK):
        if not (text := decoder.decode(block, final=len(block) < _BLOCK)).isascii():
            strays += text.count("\ufffd")
            accents += len(text) - len(text.encode("ascii", "ignore"))
    # A line added in another editor leaves a stray byte or two in what is still UTF-8.
    return "utf-8" if accents > 4 * strays or not (accents or code_page) else None


def replace_text(path: Path, text: str) -> None:
    replace_bytes(path, text.replace("\n", os.linesep).encode())


def replace_bytes(path: Path, data: bytes) -> None:
    """Writes a file whole or not at all, since a daemon may be about to read it.

    The file keeps its rights and, where that is allowed, its owner. A link stays a link.
    """
    path = path.resolve()
    draft = path.with_name(f"{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as out:
            out.write(data)
            out.flush()
            os.fsync(out.fileno())
        with suppress(OSError, AttributeError, LookupError):  # Windows has no owners of this kind
            shutil.copymode(path, draft)
            shutil.chown(draft, path.stat().st_uid, path.stat().st_gid)
        for _ in range(_REPLACE_TRIES):
            with suppress(PermissionError):  # Windows refuses while a reader has the file open
                draft.replace(path)
                return
            time.sleep(_REPLACE_WAIT_S)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
