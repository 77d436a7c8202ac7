"""Finding the tables in a text: the rows of each, and the headings of its columns.

Below a header every line is a row, a part of the header or a comment, or else it is reported.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ... import _checks
from . import headers
from .headers import AXES, UNITS, Header, Heading
from .lines import NUMBER, Line, cells, trimmed

COLUMNS = 'columns=, such as columns=("wavelength", "n", "k") or ("energy", "eps1", "eps2")'
_MOST_HEADERS = 10  # the last lines before a row that read as a header, of which one is its own

Row = list[str | None]
"""A cell for each heading. None stands for one that the line ends before."""


class Block(NamedTuple):
    headings: list[Heading]
    titles: list[Line]
    """The text above its header."""
    lines: list[int]
    rows: list[Row]
    breaks: list[int]
    """The indices of the rows that follow a blank line or a comment."""


class _Text:
    """The lines since the last row."""

    def __init__(self) -> None:
        self.lines: list[Line] = []
        self.headers: list[tuple[int, Header]] = []  # the latest first, each with its line's index

    def add(self, line: Line) -> None:
        readings = [(len(self.lines), header) for header in headers.readings(line)]
        self.headers = [*readings, *self.headers][: 4 * _MOST_HEADERS]
        self.lines.append(line)

    def header_of(self, row: Line) -> tuple[int, Header] | None:
        for is_whole in (True, False):
            for index, header in self.headers:
                if (is_whole or header.may_be_short) and _place(header.headings, row, is_whole):
                    return index, header
        return None


def find(lines: list[Line], columns: list[str] | None) -> Iterator[Block]:
    """The tables. `columns` says what they hold, in place of their headers."""
    block, text, is_break = None, _Text(), False
    for line in lines:
        may_be_row = line.count_numbers() > 1
        if may_be_row and (start := _start(text, line, columns, is_first=block is None)):
            if block:
                yield block
            block, text = start, _Text()
        if may_be_row and block and (row := _place(block.headings, line)):
            _check_remarks(text.lines, len(row), is_inside=True)
            block.breaks.extend([len(block.rows)] * is_break)
            block.lines.append(line.number)
            block.rows.append(row)
            text, is_break = _Text(), False
        else:
            is_break = True
            if not line.is_blank:
                text.add(line)
    if block is None:
        raise _no_table(text.lines, columns)
    _check_remarks(text.lines, len(block.headings))
    yield block


def _place(headings: list[Heading], line: Line, is_whole: bool = False) -> Row | None:
    """The line as a row under the headings, if it is one. `is_whole` lets no cell be missing."""
    width, numbers = len(headings), line.numbers()
    if len(numbers) == width:
        return list(numbers)
    used = [i for i, heading in enumerate(headings) if heading.quantity != "skip"]

    def fitted(found: list[str], fewest: int) -> Row | None:
        row = [*found[:width], *[None] * (width - len(found))]
        filled = [cell for i in used if (cell := row[i])]
        fits = len(filled) >= fewest and all(map(NUMBER.fullmatch, filled))
        return row if fits and not any(found[width:]) and not (is_whole and None in row) else None

    found = cells(line.data)
    if row := fitted(found, len(used)) or fitted(cells(line.before_note), len(used)):
        return row
    named = [i for i, heading in enumerate(headings) if heading.text]
    if len(numbers) == len(named) and (named[0] == 0 or len(found) < width):  # tabs that align
        placed = dict(zip(named, numbers, strict=True))
        return [placed.get(i, "") for i in range(width)]
    if found == line.data.split() and sum(heading.quantity in AXES for heading in headings) > 1:
        return None  # spaces do not show which of two tables has ended
    return fitted(found, 2)


def _start(text: _Text, line: Line, columns: list[str] | None, is_first: bool) -> Block | None:
    """An empty block, if the line is the first row of one."""
    if found := text.header_of(line):
        index, (headings, _) = found
        titles, below = text.lines[:index], text.lines[index + 1 :]
        _check_titles(titles, len(headings), is_first)
        for following in below:
            headings = _continued(headings, following, is_used=columns is None)
        if columns is not None:
            headings = _renamed(headings, columns, line)
        return Block(headings, titles, [], [], [])
    if columns is None or not is_first:
        return None
    units = (headers.unit_in(earlier.bare) for earlier in reversed(text.lines))
    headings = [Heading(name, name) for name in columns]
    if not _place(headings, line, is_whole=True):
        return None
    _check_remarks(text.lines, len(columns))
    unit = next(filter(None, units), None)
    headings = [
        heading._replace(unit=unit) if heading.quantity in AXES else heading for heading in headings
    ]
    return Block(headings, [], [], [], [])


def _continued(headings: list[Heading], line: Line, is_used: bool) -> list[Heading]:
    """With what a line between the names and the first row says."""
    has_number = any(NUMBER.fullmatch(cell) and cell != "1" for cell in cells(line.data))
    if not has_number and (joined := headers.continued(headings, line)):
        return joined
    _check_remarks([line], len(headings), warns=False)
    if is_used and not line.is_comment:
        if re.search(r"\d", line.text) or UNITS.keys() & headers.words(line.text):
            raise ValueError(
                f"{line} below the names of the columns, is not understood. Give it a cell for "
                "each column, or start it with # if it is a remark."
            )
        _remark(line)
    return headings


def _renamed(headings: list[Heading], columns: list[str], line: Line) -> list[Heading]:
    """The user's names. A heading that agrees keeps its unit and its sign."""
    named = [i for i, heading in enumerate(headings) if heading.text]
    places = named if len(columns) == len(named) else range(len(headings))
    if len(columns) != len(places):
        raise _miscounted(columns, line.number, len(headings))
    renamed = list(headings)
    for i, name in zip(places, columns, strict=True):
        column = headings[i]
        if column.quantity == "skip" and column.unit and name not in ("skip", *AXES):
            raise unit_of_a_constant(column, i)
        renamed[i] = column if column.quantity == name else Heading(column.text or name, name)
    return renamed


def _is_damaged_row(line: Line, width: int) -> bool:
    found = list(filter(None, trimmed(cells(line.data))))
    numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in found)
    has_a_pair = re.search(
        rf"(?<![\w.]){NUMBER.pattern}(?:[\s;|]|, )+{NUMBER.pattern}\s", line.data
    )
    return bool(has_a_pair or (numbers and (numbers >= len(found) / 2 or len(found) == width)))


def _check_remarks(
    lines: list[Line], width: int, is_inside: bool = False, warns: bool = True
) -> None:
    """Text may stand above a table and below it. Inside, or much like a row, it is damage."""
    for line in lines:
        if not line.is_comment and (is_inside or _is_damaged_row(line, width)):
            raise ValueError(
                f"{line} is not a row of {width} numbers. Mend it, or start it with # if it is a "
                "remark."
            )
    if warns and (numbered := next((line for line in lines if line.count_numbers()), None)):
        _remark(numbered)


def _check_titles(lines: list[Line], width: int, is_first: bool) -> None:
    """The first table's titles may say anything, but a later one's follow rows."""
    if not is_first:
        _check_remarks(lines, width, warns=False)
    elif row := next(
        (
            candidate
            for candidate in lines
            if candidate.numbers() and candidate.before_note == candidate.data
        ),
        None,
    ):
        raise ValueError(f"{row} has numbers but no header above it. Remove it, or add one.")


def _remark(line: Line) -> None:
    _checks.warn(
        f"In a material file, {line} was taken as a remark. Start it with # to say so.", UserWarning
    )


def _miscounted(columns: list[str], line: int, width: int) -> ValueError:
    return ValueError(f"columns= names {len(columns)} columns, but line {line} has {width}.")


def unit_of_a_constant(heading: Heading, index: int) -> ValueError:
    return ValueError(
        f"column {index + 1}, {heading.text!r}, is in {heading.unit}, but n, k and ε have no unit. "
        "Convert an absorption coefficient α with k = αλ/4π, or skip the column with "
        f"{COLUMNS}."
    )


def _no_table(lines: list[Line], columns: list[str] | None) -> ValueError:
    index = next((i for i, line in enumerate(lines) if line.numbers()), None)
    if index is None:
        first = next((line.number for line in lines if re.match(r"\W*\d", line.text)), None)
        hint = f" Write them plainly, as -1.5e3, unlike line {first}." if first else ""
        return ValueError(f"it has no rows of two or more numbers.{hint}")
    row, width = lines[index].number, len(lines[index].numbers())
    if columns is not None:
        return _miscounted(columns, row, width)
    hint = f", and {lines[index - 1]} is not understood as one" if index else ""
    return ValueError(
        f"no header says clearly what the {width} columns from line {row} hold{hint}. "
        f"Give {COLUMNS}, and unit=."
    )
