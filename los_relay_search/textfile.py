"""Reads text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from los_relay_search.errors import InputError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNITS = ((10**6, "MB"), (10**3, "kB"), (1, "bytes"))


def check_size(path: Path, limit_bytes: int) -> None:
    """Refuse a file that is missing or too large, without reading it."""
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}; give the path of a file")
    size_bytes = path.stat().st_size
    if size_bytes > limit_bytes:
        units = [(unit, name) for unit, name in _UNITS if unit <= max(limit_bytes, 1)]
        limit = f"{round(limit_bytes / units[0][0]):,} {units[0][1]}"
        # In the largest unit that still shows it to be over.
        size = next(
            f"{round(size_bytes / unit):,} {name}"
            for unit, name in units
            if round(size_bytes / unit) > round(limit_bytes / unit)
        )
        raise InputError(f"{path} is {size}, over the limit of {limit}; cut it down first")


def read_text(path: Path, limit_bytes: int, fallback: str = "") -> str:
    """Return a file's text, whatever its Unicode encoding, byte-order mark and line ends.

    `fallback` is the code page of a file that is not Unicode, where a wrong guess does no harm.
    """
    check_size(path, limit_bytes)
    try:
        data = path.read_bytes()
        text = data.decode(_encoding(data))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        if fallback:
            return _with_plain_lines(data.decode(fallback, errors="replace"))
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}, is not Unicode text; save it as UTF-8") from error
    return _with_plain_lines(text)


def _with_plain_lines(text: str) -> str:
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # Unmarked UTF-16 gives itself away: the first character is ASCII, so half of it is zero.
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
