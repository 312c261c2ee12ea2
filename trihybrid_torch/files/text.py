"""Text files as people save them: any Unicode encoding, line ending, separator or decimal mark."""

import codecs
import csv
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, repeat
from pathlib import Path
from typing import Any

import numpy as np

from trihybrid_torch.files.arrays import Array
from trihybrid_torch.files.limits import MAX_TEXT_BYTES, check_file
from trihybrid_torch.helpers.errors import InputError, require

MAX_LINES = 8_000_000
MAX_LINE_LENGTH = 1_000_000

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16", codecs.BOM_UTF8: "utf-8"}
_LOOKALIKES = {"\r\n": "\n", "\r": "\n", "\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u201c": '"', "\u201d": '"'}
_LOOKALIKES |= dict.fromkeys("\ufeff\u200b\x1a", "")
_FILLER = " \t,;|\"'"
_NUMERIC = re.compile(r"""[\s,;|"']*[-+]?(\d+|[.,]\d+)([.,]\d*)?([eE][-+]?\d+)?(?=[\s,;|"']|$)""")

Line = tuple[int, str]
"""A line's number in its file, and its text."""


@dataclass(frozen=True)
class Lines(Sequence[Line]):
    """Numbers and texts kept apart, since making a pair of each takes longer than parsing a large table."""

    numbers: Array
    texts: Sequence[str]

    @classmethod
    def of(cls, lines: Sequence[Line]) -> "Lines":
        return cls(np.array([number for number, _ in lines]), [text for _, text in lines])

    def __len__(self) -> int:
        return len(self.texts)

    def __iter__(self) -> Iterator[Line]:
        return zip(map(int, self.numbers), self.texts, strict=True)

    def __getitem__(self, at: Any) -> Any:
        return Lines(self.numbers[at], self.texts[at]) if isinstance(at, slice) else (self.numbers[at], self.texts[at])


def read_lines(path: Path) -> Lines:
    """The lines that hold anything. A spreadsheet's empty rows, which are only separators, do not."""
    check_file(path, MAX_TEXT_BYTES)
    text = decode(path.read_bytes())
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain) if lookalike[0] in text else text
    require("\0" not in text, "is not a text file")
    require(text.count("\n") <= MAX_LINES, f"has more than {MAX_LINES:,} lines")
    texts = text.removesuffix("\n").split("\n")
    require(max(map(len, texts)) <= MAX_LINE_LENGTH, f"has a line of over {MAX_LINE_LENGTH:,} characters")
    numbers, held = np.arange(1, len(texts) + 1), list(map(str.lstrip, texts, repeat(_FILLER)))
    require(any(held), "the file is empty")
    return Lines(numbers, texts) if all(held) else Lines(numbers[list(map(bool, held))], list(compress(texts, held)))


def read_json(path: Path) -> Any:
    try:
        return json.loads("\n".join(read_lines(path).texts))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"is not valid JSON ({error})") from None


def is_numeric(line: str) -> bool:
    """Whether a line starts with a number."""
    return _NUMERIC.match(line) is not None


def bare(line: str) -> str:
    """A keyword line in lower case, without the quotes and separators that a spreadsheet puts around it."""
    return line.strip(_FILLER).lower()


def cells(line: str, separator: str | None) -> list[str]:
    """Split at ``separator``, minding quotes, or else at white space."""
    if separator is None:
        return line.replace('"', " ").split()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"a row cannot be split into cells ({error})") from None


def separator_of(line: str) -> str | None:
    """What separates the numbers of a data row. None stands for white space."""
    for mark in ";|":
        if mark in line:
            return mark
    # A comma is a decimal mark if white space separates the numbers and never follows or precedes a comma.
    spaced = len(line.split()) > 1 and not re.search(r"\s,|,\s|,[^\s,]*,", line)
    return "," if "," in line and not spaced else None


def numbers_in(line: Line, *counts: int) -> list[float]:
    """The numbers of a header line that must hold one of ``counts`` of them."""
    number, text = line[0], line[1].strip(_FILLER.replace(",", "")).rstrip(_FILLER)
    for separator in (separator_of(text), None):
        found = [to_number(cell) for cell in cells(text.replace('"', " "), separator) if cell]
        if len(found) in counts and np.isfinite(found).all():
            return found
    raise InputError(f"line {number}: expected {' or '.join(map(str, counts))} number(s), not {text[:100]!r}")


def decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:1000]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        require(encoding is None, f"is not valid {encoding} text (byte {error.start})")
        return data.decode("latin-1")  # only ASCII numbers and keywords are read, so any code page will do


def to_number(cell: str) -> float:
    """NaN if the cell is no number."""
    try:
        return float(cell.strip("'").replace(",", ".").replace("_", " "))
    except ValueError:
        return np.nan
