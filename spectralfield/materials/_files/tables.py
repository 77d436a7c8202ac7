"""Text tables of optical constants, as people, spreadsheets and instruments save them."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ... import _checks
from ..._types import Array
from .._tabulated import Column, common_span
from . import blocks, instruments, layouts, lines
from .blocks import COLUMNS, Block
from .headers import (
    AXES,
    OF_RAYS,
    QUANTITIES,
    RAYS,
    UNITS,
    UNKNOWN_UNIT,
    Heading,
    parse_unit,
    ray_of,
    to_nanometres,
    words,
)

_EXPORT_START = 50  # refractiveindex.info's "wl" is in µm. Only the far infrared starts above this.
_THOUSANDS = re.compile(r"\"?\d{1,3}[ '\u2009\u2019\u202f]\d{3}(?!\d)")
_STEP = 1e-3  # of a column's largest value: smaller steps are rounding, and make no zigzag
_CHANCE_TURNS = 2  # that one curve may gain when its rows are dealt into two runs and merged again


class _Run(NamedTuple):
    """Rows of one quantity that stand together in a file."""

    wavelength: Array
    values: Array
    lines: Array


def parse(
    text: str, unit: str | None, columns: Sequence[str] | None
) -> list[tuple[Column, Column | None]]:
    """n and, if the table has it, k. A crystal has them for each of its `RAYS`."""
    given = None if unit is None else parse_unit(unit)
    names = None if columns is None else _given_columns(columns)
    table, usual = instruments.plain(lines.split(text))
    try:
        tables = list(blocks.find(layouts.plain(table), names))
    except ValueError as error:
        if grouped := next((line for line in table if _THOUSANDS.match(line.data)), None):
            raise ValueError(
                f"{grouped} seems to have a separator in its thousands. Save it without. As it is, "
                f"{error}"
            ) from None
        raise
    _check_decimal_mark(tables)
    found: dict[str, list[_Run]] = {}
    stated = None
    for block in tables:
        for axis, members in _groups(block, is_named=names is not None):
            heading = block.headings[axis]
            stated = heading.unit or stated
            column_unit = _unit(heading, stated, given, usual or _export_unit(block))
            for member in members:
                runs = found.setdefault(block.headings[member].quantity, [])
                _report_title(block, tables[0], is_continued=bool(runs))
                runs.extend(_runs(block, axis, member, column_unit))
    curves = {name: _joined(name, runs) for name, runs in found.items()}
    return list(map(_index, _by_ray(curves)))


def _by_ray(curves: dict[str, Column]) -> list[dict[str, Column]]:
    rays = [{n.removesuffix(ray): c for n, c in curves.items() if n.endswith(ray)} for ray in RAYS]
    if any(rays) and not (all(rays) and set(curves) <= set(OF_RAYS)):
        raise ValueError(
            f"it gives {', '.join(curves)}. A crystal needs the constants of both rays and no "
            "others, such as n_o, k_o, n_e and k_e. For one ray alone, call them n and k."
        )
    return rays if any(rays) else [curves]


def _given_columns(columns: Sequence[str]) -> list[str]:
    names = [] if isinstance(columns, str) else [str(name).lower() for name in columns]
    if not set(names) <= {"skip", *QUANTITIES, *OF_RAYS} or not set(names) & set(AXES):
        raise ValueError(
            f"columns={columns!r} must list one of {' or '.join(AXES)}, and otherwise only "
            "n, k, eps1, eps2 or skip. For a crystal, end those in _o and _e."
        )
    return names


def _check_decimal_mark(tables: list[Block]) -> None:
    first: dict[str, int] = {}
    for block in tables:
        for line, row in zip(block.lines, block.rows, strict=True):
            for cell, heading in zip(row, block.headings, strict=True):
                for mark in ".,":
                    if cell and mark in cell and heading.quantity != "skip":
                        first.setdefault(mark, line)
    if len(first) > 1:
        raise ValueError(
            f"line {first['.']} has a point in a number and line {first[',']} a comma, so one may "
            "separate thousands. Save it with one decimal mark and no thousands separator."
        )


def _groups(block: Block, is_named: bool) -> list[tuple[int, list[int]]]:
    """The index of each wavelength or energy, and those of the constants that belong to it.

    A constant belongs to the axis before it, or to the one after it in a table that ends in one.
    Of axes side by side, the first serves. `is_named`: the user has said which columns to skip.
    """
    quantities = {
        i: heading.quantity
        for i, heading in enumerate(block.headings)
        if heading.quantity != "skip" and any(row[i] for row in block.rows)
    }
    constants = [i for i, name in quantities.items() if name not in AXES]
    names = {quantities[i] for i in constants}
    if not constants or len(constants) == len(quantities) or len(names) < len(constants):
        _check_skipped(block, names)
        raise ValueError(
            f"no header says clearly what the {len(block.headings)} columns from line "
            f"{block.lines[0]} hold: it names {', '.join(quantities.values()) or 'none'}. "
            f"Give {COLUMNS}, and unit=."
        )
    parts = [list(run) for _, run in itertools.groupby(quantities, lambda i: i in constants)]
    if parts[0][0] in constants:
        parts = parts[::-1] if len(parts) % 2 == 0 else [parts[1], parts[0] + parts[2], *parts[3:]]
    groups = [(axes[0], members) for axes, members in zip(parts[::2], parts[1::2], strict=False)]
    _check_lengths(block)
    if not is_named:
        _check_skipped(block, names)
        for axis, members in groups:
            _check_one_axis(block, axis, members)
    return groups


def _check_lengths(block: Block) -> None:
    """A row that lacks a number of a skipped column may lack any of its numbers."""
    for i, heading in enumerate(block.headings):
        short = [line for line, row in zip(block.lines, block.rows, strict=True) if row[i] is None]
        if short and heading.quantity == "skip" and np.isfinite(_numbers(block, i)).any():
            raise ValueError(f"line {short[0]} has fewer cells than the others. Mend or remove it.")


def _check_skipped(block: Block, names: set[str]) -> None:
    pairs = ("n", "k"), ("eps1", "eps2")
    whole = {ray for ray in ("", *RAYS) for a, b in pairs if {a + ray, b + ray} <= names}
    for heading in block.headings if "" in whole else ():
        if heading.quantity == "skip" and ray_of(heading).endswith(RAYS[1]):
            _checks.warn(
                f"In a material file, the column {heading.text!r} was left out. If it belongs to "
                "the extraordinary ray of a crystal, name the other ray's columns n_o and k_o.",
                UserWarning,
            )
            break
    if "" in whole or len(whole) == len(RAYS):
        return
    for i, heading in enumerate(block.headings):
        has_digits = any(char.isdigit() for row in block.rows for char in row[i] or "")
        if heading.quantity == "skip" and has_digits:
            if heading.unit and i:
                raise blocks.unit_of_a_constant(heading, i)
            raise ValueError(
                f"the header of column {i + 1}, {heading.text!r}, is not understood, and it may "
                f"hold an optical constant. Give {COLUMNS}."
            )


def _check_one_axis(block: Block, axis: int, members: list[int]) -> None:
    """A column between n and k that is not understood may be the wavelengths of k."""
    first_axis = _numbers(block, axis)
    for i in range(members[0] + 1, members[-1]):
        heading, values = block.headings[i], _numbers(block, i)
        values = values[np.isfinite(values)]
        if heading.quantity != "skip" or not len(values) or np.array_equal(values, first_axis):
            continue
        is_ordered = len(_monotone_starts(values)) == 1 and np.ptp(values) > 0
        overlaps = values.min() < np.nanmax(first_axis) and values.max() > np.nanmin(first_axis)
        if (is_ordered and overlaps) or set(words(heading.text)) & set(AXES):
            raise ValueError(
                f"the header of column {i + 1}, {heading.text!r}, is not understood, and it may "
                f"hold the wavelengths of the columns after it. Give {COLUMNS}."
            )


def _export_unit(block: Block) -> str | None:
    names = [heading.text.lower() for heading in block.headings]
    is_export = names in (["wl", "n"], ["wl", "k"])
    return "um" if is_export and np.nanmin(_numbers(block, 0)) < _EXPORT_START else None


def _unit(heading: Heading, stated: str | None, given: str | None, usual: str | None) -> str:
    if given and stated not in (None, UNKNOWN_UNIT, given):
        raise ValueError(f"its header says {stated}, but unit={given!r}. Correct one of them.")
    unit = given or stated or usual
    if unit is None or unit == UNKNOWN_UNIT:
        example = '"nm" or "um"' if heading.quantity == "wavelength" else '"eV" or "THz"'
        raise ValueError(
            f"its header {heading.text!r} does not say clearly what unit the {heading.quantity} "
            f"is in. Give unit={example}."
        )
    if UNITS[unit].axis != heading.quantity:
        raise ValueError(f"its {heading.quantity} cannot be in {unit}. Correct unit= or columns=.")
    return unit


def _report_title(block: Block, first: Block, is_continued: bool) -> None:
    known = {line.text for line in first.titles}
    title = next((line for line in block.titles if line.text not in known), None)
    if is_continued and title:
        _checks.warn(
            f"In a material file, the table under {title} was taken to continue the one above it. "
            "If it does, remove that line. If not, save each in a file of its own.",
            UserWarning,
        )


def _numbers(block: Block, index: int) -> Array:
    """NaN where a cell holds none."""
    cells = (row[index] or "" for row in block.rows)
    return np.array([lines.number(c) if lines.NUMBER.fullmatch(c) else np.nan for c in cells])


def _runs(block: Block, axis: int, index: int, unit: str) -> Iterator[_Run]:
    """One constant, split where blank lines or comments part it into ordered tables."""
    heading = block.headings[index]
    places, values = _numbers(block, axis), heading.sign * (_numbers(block, index) + heading.offset)
    kept = ~(np.isnan(places) & np.isnan(values))  # beside a longer table
    for bad, fault in (
        (np.isnan(places) | np.isnan(values), "an empty cell. Mend or remove it"),
        (np.isinf(places) | np.isinf(values), "a number that is too large"),
        (places <= 0, "a wavelength or energy that is not positive"),
        (
            (values < 0) & (heading.quantity.partition("_")[0] == "n"),
            f"a negative n. If that column is ε₁, give {COLUMNS}",
        ),
    ):
        if (bad & kept).any():
            raise ValueError(f"line {block.lines[(bad & kept).argmax()]} has {fault}.")
    table = np.array([to_nanometres(places, unit), values + 0.0, block.lines])
    parts = [part[:, ~np.isnan(part[0])] for part in np.split(table, block.breaks, axis=1)]
    parts = [part for part in parts if part.size]
    if not all(part.shape[1] > 1 and len(_monotone_starts(part[0])) == 1 for part in parts):
        parts = [table[:, kept]]
    return (_Run(*part) for part in parts)


def _monotone_starts(values: Array) -> list[int]:
    """Where each stretch begins that only rises or only falls."""
    starts, direction = [0], 0.0
    for i, step in enumerate(np.sign(np.diff(values)).tolist(), 1):
        if step * direction < 0:
            starts.append(i)
            direction = 0.0
        else:
            direction = direction or step
    return starts


def _turns(wavelength: Array, values: Array) -> int:
    steps = np.diff(values[np.argsort(wavelength, kind="stable")])
    rises = steps[np.abs(steps) > _STEP * np.abs(values).max()] > 0
    return int(np.sum(rises[1:] != rises[:-1]))


def _joined(name: str, runs: list[_Run]) -> Column:
    """One curve from runs that continue each other. Two tables of one range are two materials."""

    def two_tables(first: float, second: float) -> ValueError:
        return ValueError(
            f"the rows from line {first:.0f} and those from line {second:.0f} are two tables of "
            f"{name} over the same wavelengths. Save each in a file of its own."
        )

    ordered = sorted(runs, key=lambda run: run.wavelength.min())
    for a, b in itertools.pairwise(ordered):
        is_copy = np.array_equal(a.wavelength, b.wavelength) and np.array_equal(a.values, b.values)
        if b.wavelength.min() < a.wavelength.max() and not is_copy:
            raise two_tables(*sorted([a.lines[0], b.lines[0]]))
    for run in runs:  # with nothing between them, two tables show only as a zigzag
        starts = _monotone_starts(run.wavelength)
        parts = np.split(np.array(run[:2]), starts[1:], axis=1)
        is_stacked = len(parts) > 1 and min(part.shape[1] for part in parts) > 2
        if is_stacked and _turns(*run[:2]) > sum(_turns(*part) for part in parts) + _CHANCE_TURNS:
            raise two_tables(run.lines[0], run.lines[starts[1]])
    return Column.of(*np.concatenate([run[:2] for run in runs], axis=1))


def _index(found: dict[str, Column]) -> tuple[Column, Column | None]:
    if "n" in found and ("k" in found or "eps2" not in found):
        return found["n"], found.get("k")
    if "eps1" not in found or ("k" in found and "eps2" not in found):
        raise ValueError(
            f"it gives only {' and '.join(found)}. It needs n (with k), or eps1 (with eps2)."
        )
    real = found["eps1"]
    imaginary = found.get("eps2", Column(real.wavelength, 0 * real.values))
    shortest, longest = common_span(real.span, imaginary.span, "eps1", "eps2")
    wavelength = np.union1d(real.wavelength, imaginary.wavelength)
    wavelength = wavelength[(shortest <= wavelength) & (wavelength <= longest)]
    index = np.sqrt(real(wavelength) + 1j * (imaginary(wavelength) + 0.0))
    return Column(wavelength, index.real), Column(wavelength, index.imag)
