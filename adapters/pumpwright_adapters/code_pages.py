"""Tells from a text's bytes which code page wrote it, where that is not the Western one."""

import re
from collections.abc import Callable

_HIGH_RUN = re.compile(rb"[\x80-\xff]+")
_CONVINCING_SHARE = 0.8
_MAX_BYTES = 2**20


def likely_code_page(data: bytes) -> str | None:
    """None if the text looks Western: its accents then stand alone between plain letters."""
    data = data[:_MAX_BYTES].rpartition(b"\n")[0] if len(data) > _MAX_BYTES else data
    runs = _HIGH_RUN.findall(data)
    in_runs = sum(len(run) for run in runs if len(run) > 1)
    kana = len(re.findall(rb"(?:[\x81-\x83][\x40-\xfc]){2}", data))
    if not kana and (in_runs < 4 or in_runs < 0.6 * sum(map(len, runs))):
        return None
    shares = {name: _usual_share(data, name, count) for name, count in _USUAL.items()}
    best = max(shares, key=shares.__getitem__)
    return best if shares[best] >= _CONVINCING_SHARE else None


def _usual_share(data: bytes, code_page: str, count_usual: Callable[[str], int]) -> float:
    try:
        text = data.decode(code_page)
    except UnicodeError:
        return 0.0
    return count_usual(text) / max(sum(not letter.isascii() for letter in text), 1)


def _by_first_byte(code_page: str, *spans: range) -> Callable[[str], int]:
    """These standards put punctuation and their commonest characters in blocks of their own."""

    def count(text: str) -> int:
        pairs = (letter.encode(code_page, "ignore") for letter in text if not letter.isascii())
        return sum(len(pair) == 2 and any(pair[0] in span for span in spans) for pair in pairs)

    return count


def _cyrillic(text: str) -> int:
    """Letters in words that mix no alphabets, and that have their capitals where words do."""
    words = re.findall(r"[^\W\d_]+", text)
    sound = r"[\u0410-\u042f\u0401]*|(?:[\u0410-\u042f\u0401]?[\u0430-\u045f]{2,})+|[\u0430-\u045f]"
    return sum(len(word) for word in words if re.fullmatch(sound, word))


# Of two that fit equally well, the first is taken.
_USUAL = {
    "cp932": _by_first_byte("cp932", range(0x81, 0x84), range(0x88, 0x99)),
    "cp1251": _cyrillic,
    "gbk": _by_first_byte("gbk", range(0xA1, 0xA4), range(0xB0, 0xD8)),
}
