"""From the bytes that people's programs save to lines, cells and numbers."""

import codecs
import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

from openmbox.rides.ride import RideError

LONGEST_LINE = 4096
DELIMITERS = "\t;|, "

_SNIFFED_BYTES = 1 << 16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\ufeff": "", "\u200b": ""})
_NUMBER_LIKE = re.compile(r"[-+]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?")
_THOUSANDS_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*")


def detect_encoding(path: Path) -> str:
    """Numbers are ASCII in every code page, so a wrong guess can spoil a name but never a value."""
    with path.open("rb") as file:
        head = file.read(_SNIFFED_BYTES)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise RideError(f"{path.name} is a spreadsheet or an archive; save it as CSV")
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for encoding in ("utf-8", "gbk"):
        try:
            codecs.getincrementaldecoder(encoding)().decode(head)
        except UnicodeDecodeError:
            continue
        return encoding
    return "cp1252"


def read_lines(path: Path, encoding: str) -> Iterator[tuple[int, str]]:
    """Each line that holds something, with its number. Full-width forms become plain ones."""
    with path.open(encoding=encoding, errors="replace") as file:
        for number, line in enumerate(iter(lambda: file.readline(LONGEST_LINE + 1), ""), 1):
            if len(line) > LONGEST_LINE:
                raise RideError(f"{path.name}, line {number}: longer than {LONGEST_LINE} characters")
            if not line.isascii():
                line = unicodedata.normalize("NFKC", line).translate(_TYPOGRAPHY)
            if line.strip(' \t\n,;|"\x1a'):
                yield number, line.rstrip("\n\x1a")


def split_cells(line: str, delimiter: str) -> list[str]:
    """Without the empty cells at the end. A cell keeps its padding."""
    if '"' in line:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(cell.strip()))


def find_decimal_mark(rows: Iterable[tuple[int, list[str]]], delimiter: str) -> str:
    """The mark that some cell proves. Raises ValueError(line, cell) if all could be thousands."""
    doubtful = None
    for number, cells in rows:
        for cell in filter(looks_numeric, map(str.strip, cells)):
            marks = [character for character in cell if character in ".,"]
            if not marks:
                continue
            if delimiter == "," and marks[-1] == "." and marks.count(".") == 1:
                return "."
            if _THOUSANDS_OR_DECIMAL.fullmatch(cell):
                doubtful = doubtful or (number, cell)
            elif marks.count(marks[-1]) == 1:
                return marks[-1]
    if doubtful:
        raise ValueError(*doubtful)
    return "."


def parse_number(cell: str, decimal_mark: str, mark_is_certain: bool) -> float:
    """Raises ValueError with the reason. Thousands may be grouped wherever that is plain to see."""
    text = cell.strip()
    if not looks_numeric(text):
        raise ValueError(f"{text!r} is not a number" if text else "the cell is empty")
    whole, mark, fraction = text.partition(decimal_mark)
    if grouped := _GROUPED.fullmatch(whole):
        if not mark and not mark_is_certain and _THOUSANDS_OR_DECIMAL.fullmatch(whole):
            raise ValueError(
                f"{text!r} could be a decimal or thousands; if thousands, give --decimal {decimal_mark}"
            )
        whole = whole.replace(grouped[1], "")
    try:
        value = float(f"{whole}.{fraction}" if mark else whole.replace(".", "?"))
    except ValueError:
        raise ValueError(f"{text!r} is not a number with the decimal mark {decimal_mark!r}") from None
    if not math.isfinite(value):
        raise ValueError(f"{text!r} is too large")
    return value
