"""The layouts of instruments and other codes, each rewritten as a plain table with a header.

Luxpop's and COMSOL's files are such tables already.
"""

import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import headers
from .lines import NUMBER, Line, number

_SOPRA_UNITS = {"1": "eV", "2": "um", "3": "cm-1", "4": "nm"}
_SOPRA_RECORDS = ("VERSION", "FORMAT", "POINTS", "DATA1", "COMMENT", "EOF")
_DDSCAT_NAMES = ("wavelength", "n", "k", "eps1", "eps2")


class Plain(NamedTuple):
    lines: list[Line]
    usual_unit: str | None = None
    """What the layout implies where neither the header nor the user names one."""


def plain(lines: list[Line]) -> Plain:
    layouts: tuple[Callable[[list[Line]], Plain | None], ...] = (
        _woollam,
        _woollam_export,
        _ddscat,
        _sopra_grid,
        _sopra_records,
    )
    written = [line for line in lines[:50] if not line.is_blank]
    start = written[0].number - 1 if written else 0
    found = (layout(lines[start:]) for layout in layouts if len(written) > 1)
    return next(filter(None, found), Plain(lines))


def _woollam(lines: list[Line]) -> Plain | None:
    """A title that may be empty, a unit, then NK or E1E2."""
    for index, (above, line) in enumerate(itertools.pairwise(lines[:3]), 2):
        names = {"NK": "n,k", "E1E2": "eps1,eps2"}.get(line.text.strip(" \t,;").upper())
        if names:
            unit = headers.unit_in(above.text.strip(" \t,;"))
            if unit is None:
                raise ValueError(f"{above} should be a unit: one of {', '.join(headers.UNITS)}.")
            return Plain([Line(line.number, f"{unit},{names}"), *lines[index:]])
    return None


def _woollam_export(lines: list[Line]) -> Plain | None:
    """The title names the layer, and so may each heading."""
    title = re.match(r'"?Opt\. Const\. of (.+) vs\.', lines[0].text)
    if not title:
        return None
    names = re.sub(rf"(?<=[nk12]),? {re.escape(title[1])}(?![^\t,;\"])", "", lines[1].text)
    return Plain([lines[1]._replace(text=names), *lines[2:]])


def _ddscat(lines: list[Line]) -> Plain | None:
    """A title, the numbers of five columns, a free header, then rows in µm.

    A negative number marks an energy in eV, n − 1 or ε₁ − 1. As in DDSCAT, ε goes before n.
    """
    pattern = r"\s*" + r"(-?\d\d?)[\s,]+" * 4 + r"(-?\d\d?)(?:[\s,]+0)?\s*([=!].*)?"
    matches = (re.fullmatch(pattern, line.text) for line in lines[:2])
    index, match = next(((i, found) for i, found in enumerate(matches, 1) if found), (0, None))
    if not match or len(lines) <= index:
        return None
    places, header = [int(group) for group in match.groups()[:5]], lines[index]
    first = next((numbers for line in lines[index:] if (numbers := line.numbers())), [])
    used = [abs(place) for place in places if place]
    is_marked = "column" in (match[6] or "").lower()
    if not first or (not is_marked and (header.numbers() or 0 not in places)):
        return None  # a row of whole numbers, perhaps
    if not places[0] or len(set(used)) < len(used) or max(used) > len(first):
        raise ValueError(f"{lines[index - 1]} does not fit the rows, of {len(first)} numbers.")
    if places[3]:
        places[1:3] = 0, 0
    names = ["other"] * len(first)
    for place, name in zip(places, _DDSCAT_NAMES, strict=True):
        if place:
            names[abs(place) - 1] = f"{name}-1" if place < 0 and name in ("n", "eps1") else name
    if places[0] < 0:
        names[-places[0] - 1] = "energy"
    _agree(names, header)
    rows = lines[index:] if header.numbers() else lines[index + 1 :]
    return Plain([Line(header.number, ",".join(names)), *rows], "eV" if places[0] < 0 else "um")


def _agree(names: list[str], line: Line) -> None:
    """DDSCAT ignores its header, but one that we understand gives the unit and must not differ."""
    for header in headers.readings(line):
        if len(header.headings) == len(names):
            for i, column in enumerate(header.headings):
                ours = headers.heading(names[i])
                if "skip" in (column.quantity, ours.quantity):
                    continue
                if (column.quantity, column.sign, column.offset) != (ours.quantity, 1, ours.offset):
                    raise ValueError(
                        f"{line} calls column {i + 1} {column.text!r}, but the line above makes it "
                        f"{names[i]}. Correct one of them."
                    )
                names[i] += f" ({column.unit})" if column.unit else ""
            return


def _sopra_grid(lines: list[Line]) -> Plain | None:
    """A code for the unit, the first and last value, and the steps between; then n and k."""

    def numbers(line: Line) -> list[str]:
        found = line.text.replace(",", " ").replace(";", " ").split()
        return found if all(map(NUMBER.fullmatch, found)) else []

    head, rows = numbers(lines[0]), [line for line in lines[1:] if not line.is_blank]
    if len(head) != 4 or head[0] not in _SOPRA_UNITS or len(numbers(rows[0])) != 2:
        return None
    count = number(head[3]) + 1
    while not numbers(rows[-1]) and not re.match(r"\W*\d", rows[-1].text):
        rows.pop()  # where the data came from
    for line in rows:
        if len(numbers(line)) != 2:
            raise ValueError(f"{line} is not a row of n and k. Mend it.")
    if len(rows) != count:
        raise ValueError(
            f"{lines[0]} announces {count - 1:g} steps, so {count:g} rows, but {len(rows)} follow. "
            "Correct the steps, or add the rows that are missing."
        )
    axis = np.linspace(number(head[1]), number(head[2]), len(rows))
    table = [
        Line(line.number, " ".join([f"{value:.15e}", *numbers(line)]))
        for value, line in zip(axis, rows, strict=True)
    ]
    return Plain([Line(lines[0].number, f"{_SOPRA_UNITS[head[0]]},n,k"), *table])


def _sopra_records(lines: list[Line]) -> Plain | None:
    """Fields between stars, of which DATA1 holds a count, the wavelength in nm, n and k."""
    if not lines[0].text.startswith(tuple(f"{record}*" for record in _SOPRA_RECORDS)):
        return None
    rows: list[Line] = []
    points = None
    for line in lines:
        record, *fields = line.text.strip().rstrip("*").split("*")
        if record == "DATA1" and len(fields) == 4 and all(map(NUMBER.fullmatch, fields)):
            rows.append(Line(line.number, "\t".join(fields[1:])))
        elif record == "POINTS" and len(fields) == 1 and fields[0].isdecimal() and points is None:
            points = int(fields[0])
        elif record == "FORMAT" and fields != ["1"]:
            raise ValueError(f"{line} announces a formula. Export the material as a table.")
        elif record in ("DATA1", "POINTS") or (record and record not in _SOPRA_RECORDS):
            raise ValueError(f"{line} is not understood. A row is DATA1*count*nm*n*k*.")
    if points not in (None, len(rows)):
        raise ValueError(
            f"it announces {points} points, but has {len(rows)}. Correct POINTS, or add the rows "
            "that are missing."
        )
    return Plain([Line(lines[0].number, "nm,n,k"), *rows])
