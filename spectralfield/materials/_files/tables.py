"""Text tables of optical constants, as people and spreadsheets save them."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .._tabulated import Column
from .headers import (
    AXES,
    QUANTITIES,
    UNITS,
    Header,
    parse_unit,
    read_header,
    to_nanometres,
    unit_line,
)

MAX_LINES, MAX_LINE_LENGTH = 200_000, 10_000
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
# A spreadsheet's error value, such as #DIV/0!, starts a damaged row and not a comment.
_COMMENT = re.compile(r'[ \t"]*(?:#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!|##+[,;\t])|%|//|!)')
_COLUMNS = 'columns=, such as columns=("wavelength", "n", "k") or ("energy", "eps1", "eps2")'


class _Block(NamedTuple):
    """Rows of numbers, and the lines of text just above them."""

    above: list[tuple[int, str]]
    lines: list[int]
    rows: list[list[str]]


def parse(
    text: str, unit: str | None, columns: Sequence[str] | None
) -> tuple[Column, Column | None]:
    """n and, if the table has it, k."""
    unit = None if unit is None else parse_unit(unit)
    if columns is not None:
        columns = _given_columns(columns)
    blocks = list(_blocks(text, ignores_extras=columns is None))
    if not blocks:
        numbered = (n for n, line in enumerate(text.split("\n"), 1) if re.match(r"\W*\d", line))
        first = next(numbered, None)
        hint = f" Write them plainly, as -1.5e3, unlike line {first}." if first else ""
        raise ValueError(f"it has no rows of two or more numbers.{hint}")
    _check_decimal_mark(blocks)
    found: dict[str, list[Array]] = {}
    stated = None
    for block in blocks:
        header = _header(block, columns)
        stated = header.unit or stated
        wavelength, values = _values(block, header, _unit(block, header, stated, unit))
        for name, column in values.items():
            found.setdefault(name, []).append(np.array([wavelength, column]))
    return _index({name: np.concatenate(parts, axis=1) for name, parts in found.items()})


def _given_columns(columns: Sequence[str]) -> list[str]:
    names = [] if isinstance(columns, str) else [str(name).lower() for name in columns]
    if not set(names) <= {"skip", *QUANTITIES} or sum(name in AXES for name in names) != 1:
        raise ValueError(
            f"columns={columns!r} must list one of {' or '.join(AXES)}, and otherwise only "
            "n, k, eps1, eps2 or skip."
        )
    return names


def _cells(line: str) -> list[str]:
    """Split at the separator that the line uses."""
    line = line.replace("\u2212", "-").strip(" \u00a0")
    delimiter = next((mark for mark in ";|\t" if mark in line.strip()), None)
    if delimiter is None and "," in line:
        words = line.split()
        has_decimal_commas = len(words) > 1 and all(
            _NUMBER.fullmatch(w) and w[-1] != "," != w[0] for w in words
        )
        delimiter = None if has_decimal_commas else ","
    if delimiter is None:
        return [word.strip('"') if word[0] == '"' else word for word in line.split()]
    cells = [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    if delimiter == "\t" and all(_NUMBER.fullmatch(word) for word in line.split()):
        return line.split()  # tabs and spaces that only align
    while cells and not cells[-1]:
        cells.pop()
    return cells[next((i for i, cell in enumerate(cells) if cell), 0) :]


def _blocks(text: str, ignores_extras: bool) -> Iterator[_Block]:
    lines = text.split("\n", MAX_LINES)
    if len(lines) > MAX_LINES or max(map(len, lines)) > MAX_LINE_LENGTH:
        raise ValueError(
            f"it has more than {MAX_LINES} lines, or one of over {MAX_LINE_LENGTH} characters."
        )
    block = header = None
    above: list[tuple[int, str]] = []
    for number, line in enumerate(lines, 1):
        is_comment = _COMMENT.match(line)
        cells = [] if is_comment else _cells(re.sub(r"\s#.*", "", line))
        if header and 1 < len(cells) <= len(header.columns):
            padded = zip_longest(cells, header.columns, fillvalue="")
            kept = ["0" if name == "skip" else cell for cell, name in padded]  # notes, say
            cells = kept if all(map(_NUMBER.fullmatch, kept)) else cells
        if len(cells) > 1 and all(map(_NUMBER.fullmatch, cells)):
            if block and any(_names_columns(own, len(cells)) for _, own in above):
                yield block
                block = None
            _check_between(above, block, len(cells))
            block = block or _Block(above, [], [])
            block.lines.append(number)
            block.rows.append(cells)
            above = []
        elif cells or is_comment:
            above.append((number, line))
            if len(above) < 100 and (found := read_header(cells, len(cells))):
                header = found if ignores_extras and len(cells) > 3 else None
    if block:
        _check_between(above, block, len(block.rows[0]), is_last=True)
        yield block


def _names_columns(line: str, width: int) -> Header | None:
    bare = line.strip().lstrip("#%/! ")
    cells = _cells(bare)
    if len(cells) == width - 1 and re.match(r'(?:"")?[,;\t]', line):
        cells = ["", *cells]  # above the row numbers that pandas and R write
    return read_header(cells, width) or read_header([bare], width)


def _check_between(
    lines: list[tuple[int, str]], block: _Block | None, width: int, is_last: bool = False
) -> None:
    """Text may stand above the header and below the table. Elsewhere it is a damaged row."""
    for number, line in reversed(lines):
        if _names_columns(line, width):
            return
        if _COMMENT.match(line):
            continue
        cells = _cells(line)
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        like_a_row = numbers >= len(cells) / 2 or (numbers and len(cells) == width)
        if like_a_row or (block and not is_last):
            raise ValueError(
                f"line {number}, {line.strip()[:60]!r}, is not a row of {width} numbers. "
                "Mend or remove it."
            )


def _check_decimal_mark(blocks: list[_Block]) -> None:
    first = {
        mark: next(
            (
                n
                for b in blocks
                for n, row in zip(b.lines, b.rows, strict=True)
                if mark in "".join(row)
            ),
            None,
        )
        for mark in ".,"
    }
    if all(first.values()):
        raise ValueError(
            f"line {first['.']} has a point in a number and line {first[',']} a comma, so one may "
            "separate thousands. Save it with one decimal mark and no thousands separator."
        )


def _header(block: _Block, columns: Sequence[str] | None) -> Header:
    widths = [len(row) for row in block.rows]
    width = max(set(widths), key=lambda w: (widths.count(w), w))
    for number, row in zip(block.lines, block.rows, strict=True):
        if len(row) != width:
            raise ValueError(
                f"line {number} has {len(row)} numbers where the others have {width}. "
                "Mend or remove it."
            )
    header, unit = None, None
    for _, line in reversed(block.above):
        if header := _names_columns(line, width):
            header = header._replace(unit=header.unit or unit)
            break
        unit = unit or unit_line(_cells(line))
    if columns is not None:
        if len(columns) != width:
            raise ValueError(
                f"columns= names {len(columns)} columns, but line {block.lines[0]} has {width}."
            )
        same_axis = header and all(
            a == b for a, b in zip(header.columns, columns, strict=True) if b in AXES
        )
        return Header(list(columns), header.unit if header and same_axis else unit)
    named = [name for name in header.columns if name != "skip"] if header else []
    if header is None or len(set(named)) < len(named):
        raise ValueError(
            f"no header says clearly what the {width} columns from line {block.lines[0]} hold. "
            f"Give {_COLUMNS}, and unit=."
        )
    if "skip" in header.columns and not (
        {"n", "k"} <= set(named) or {"eps1", "eps2"} <= set(named)
    ):
        raise ValueError(
            f"the header of column {header.columns.index('skip') + 1} is not understood, and it "
            f"may hold the loss. Give {_COLUMNS}."
        )
    return header


def _unit(block: _Block, header: Header, stated: str | None, given: str | None) -> str:
    is_length = "wavelength" in header.columns
    if given and stated not in (None, "?", given):
        raise ValueError(f"its header says {stated}, but unit={given!r}. Correct one of them.")
    unit = given or stated
    if unit is None and block.above and re.fullmatch(r"\W*wl\W+[nk]\W*", block.above[-1][1], re.I):
        # The export of refractiveindex.info is in µm. Only the far infrared starts above 50.
        unit = "um" if min(_number(row[0]) for row in block.rows) < 50 else None
    if unit is None or unit == "?":
        example = '"nm" or "um"' if is_length else '"eV"'
        raise ValueError(
            f"it does not say clearly what unit its {AXES[not is_length]} is in. "
            f"Give unit={example}."
        )
    if UNITS[unit][0] != is_length:
        raise ValueError(
            f"its {AXES[not is_length]} cannot be in {unit}. Correct unit= or columns=."
        )
    return unit


def _number(cell: str) -> float:
    return float(cell.lower().replace(",", ".").replace("d", "e"))


def _values(block: _Block, header: Header, unit: str) -> tuple[Array, dict[str, Array]]:
    table = np.array([[_number(cell) for cell in row] for row in block.rows])
    values = {name: table[:, i] for i, name in enumerate(header.columns) if name != "skip"}
    axis = values.pop("wavelength" if "wavelength" in values else "energy")
    for bad, fault in (
        (~np.isfinite(table).all(axis=1), "a number that is too large"),
        (axis <= 0, "a wavelength or energy that is not positive"),
        (values.get("n", axis) < 0, f"a negative n. If that column is ε₁, give {_COLUMNS}"),
    ):
        if bad.any():
            raise ValueError(f"line {block.lines[bad.argmax()]} has {fault}.")
    return to_nanometres(axis, unit), values


def _index(found: dict[str, Array]) -> tuple[Column, Column | None]:
    """From rows of (wavelength, value) by quantity."""
    if "n" in found and ("k" in found or "eps2" not in found):
        return Column.of(*found["n"]), Column.of(*found["k"]) if "k" in found else None
    if "eps1" not in found or ("k" in found and "eps2" not in found):
        raise ValueError(
            f"it gives only {' and '.join(found)}. It needs n (with k), or eps1 (with eps2)."
        )
    wavelength, real = found["eps1"]
    other, imaginary = found.get("eps2", (wavelength, 0 * real))
    if not np.array_equal(wavelength, other):
        raise ValueError("its eps1 and eps2 are at different wavelengths. Put them in one table.")
    index = np.sqrt(real + 1j * (imaginary + 0.0))
    return Column.of(wavelength, index.real), Column.of(wavelength, index.imag)
