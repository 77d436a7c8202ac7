"""The YAML files of the refractiveindex.info database (Polyanskiy, Sci. Data 11, 94, 2024)."""

import re
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ... import _checks
from ..._types import Array
from .._tabulated import Column

MAX_DEPTH, MAX_NODES = 16, 20_000
_PAIRS = tuple(range(1, 100, 2))
# For each formula, the numbers of coefficients at which a term ends.
_TERM_ENDS = dict.fromkeys((1, 2, 3, 5, 6), _PAIRS) | {
    4: (1, 5, *_PAIRS[4:]),
    7: (1, 2, 3, 4, 5, 6),
    8: (1, 3, 4),
    9: (1, 3, 6),
}
_PUBLISHED = "this file is part of refractiveindex.info database"


@attrs.frozen
class Formula:
    """One of the database's nine formulas for n, as a function of the wavelength in nm."""

    number: int
    coefficients: tuple[float, ...]

    def __call__(self, wavelength: Array) -> Array:
        w = wavelength / 1000
        c = (0.0, *self.coefficients, *[0.0] * 10)  # numbered from 1, as in the database

        def pairs(term: Callable[[float], Any], first: int = 2) -> Any:
            """Σ C_i term(C_i+1). A term that is absent may not be evaluated: it can be 0/0."""
            return sum(c[i] * term(c[i + 1]) for i in range(first, len(c) - 1, 2) if c[i])

        match self.number:
            case 1:
                square = 1 + c[1] + pairs(lambda pole: w**2 / (w**2 - pole**2))
            case 2:
                square = 1 + c[1] + pairs(lambda pole: w**2 / (w**2 - pole))
            case 3:
                square = c[1] + pairs(lambda power: w**power)
            case 4:
                poles = (
                    c[i] * w ** c[i + 1] / (w**2 - c[i + 2] ** c[i + 3]) for i in (2, 6) if c[i]
                )
                square = c[1] + sum(poles) + pairs(lambda power: w**power, 10)
            case 5:
                return c[1] + pairs(lambda power: w**power) + 0 * w
            case 6:
                return 1 + c[1] + pairs(lambda pole: 1 / (pole - w**-2.0)) + 0 * w
            case 7:
                pole = 1 / (w**2 - 0.028)
                powers = c[4] * w**2 + c[5] * w**4 + c[6] * w**6
                return c[1] + c[2] * pole + c[3] * pole**2 + powers
            case 8:
                ratio = c[1] + c[2] * w**2 / (w**2 - c[3]) + c[4] * w**2
                square = (1 + 2 * ratio) / (1 - ratio)
            case _:
                line = c[4] * (w - c[5]) / ((w - c[5]) ** 2 + c[6]) if c[4] else 0
                square = c[1] + c[2] / (w**2 - c[3]) + line
        return np.emath.sqrt(square + 0 * w)


def parse(text: str) -> tuple[Callable[[Array], Array], Column | None, tuple[float, float], str]:
    """n, k, the range of n in nm, and the reference."""
    document = _load(text)
    entries = document.get("DATA") if isinstance(document, dict) else None
    if (
        not isinstance(entries, list)
        or not entries
        or not all(isinstance(e, dict) for e in entries)
    ):
        raise ValueError(
            "it has no list under DATA, so it is not a refractiveindex.info data file."
        )
    indices: list[tuple[Callable[[Array], Array], tuple[float, float]]] = []
    extinctions: list[Column] = []
    for entry in entries:
        kind = " ".join(str(entry.get("type")).lower().split())
        if units := [key for key in entry if "unit" in key.lower()]:
            raise ValueError(f"its key {units[0]!r} is unknown. Remove it, and give all in µm.")
        if kind in ("tabulated nk", "tabulated n", "tabulated k"):
            quantities = kind.split()[1]
            wavelength, *columns = _rows(str(entry.get("data", "")), 1 + len(quantities), text).T
            for quantity, values in zip(quantities, columns, strict=True):
                column = Column.of(1000 * wavelength, values)
                if quantity == "n":
                    indices.append((column, column.span))
                else:
                    extinctions.append(column)
        elif match := re.fullmatch(r"formula ([1-9])", kind):
            indices.append(_formula(int(match[1]), entry, _PUBLISHED in text))
        elif kind == "tabulated n2":
            raise ValueError(
                "it holds n2, the nonlinear index, and not n. Use the material's nk file."
            )
        else:
            raise ValueError(
                f"its type {kind!r} is unknown. Use tabulated nk, n or k, or formula 1 to 9."
            )
    if not indices:
        raise ValueError(
            "it gives k but no n. Join it with data for n, using Tabulated.from_index."
        )
    if len(extinctions) > 1:
        raise ValueError("it gives k twice. Remove one of the entries.")
    (n, span), *others = indices
    _check_sign(n, span)
    for other, (start, stop) in others:
        shared = np.linspace(max(start, span[0]), min(stop, span[1]), 50)
        if shared[0] > shared[-1] or np.abs(other(shared) - n(shared)).max() > 1e-3:
            raise ValueError("it gives n twice, and the two differ. Remove one of the entries.")
    reference = " ".join(re.sub(r"<[^<>]*>", "", str(document.get("REFERENCES", ""))).split())
    return n, extinctions[0] if extinctions else None, span, reference


def _check_sign(n: Callable[[Array], Array], span: tuple[float, float]) -> None:
    wavelength = n.wavelength if isinstance(n, Column) else np.linspace(*span, 50)
    with np.errstate(all="ignore"):
        values = np.real(n(wavelength))
    if (negative := values < 0).any():
        raise ValueError(
            f"n is {values[negative][0]:.6g} at {wavelength[negative][0]:.6g} nm, but cannot be "
            "negative: only n² would count. Remove or correct those rows."
        )


def _load(text: str) -> Any:
    yaml = _checks.require("yaml", "yaml")
    # The base loader makes only strings, lists and mappings, whatever tags the file has.
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        depth = 0
        for count, event in enumerate(yaml.parse(text, loader)):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(
                event, yaml.CollectionEndEvent
            )
            if depth > MAX_DEPTH or count > MAX_NODES or isinstance(event, yaml.AliasEvent):
                raise ValueError(
                    f"at line {event.start_mark.line + 1} it is nested deeper than {MAX_DEPTH}, "
                    f"has more than {MAX_NODES} nodes, or uses an alias. No material file does."
                )
        _check_keys(yaml.compose(text, loader))
        return yaml.load(text, loader)
    except yaml.YAMLError as error:
        raise ValueError(f"it is not valid YAML: {' '.join(str(error).split())}") from None


def _check_keys(root: Any) -> None:
    """Of a key that stands twice in the data, YAML silently keeps the last."""
    data = [value for key, value in root.value if key.value == "DATA"] if _is_map(root) else []
    entries = [item for value in data if isinstance(value.value, list) for item in value.value]
    for node in [root, *entries]:
        seen = set()
        for key, _ in node.value if _is_map(node) else ():
            if str(key.value) in seen and (node is not root or key.value == "DATA"):
                raise ValueError(
                    f"line {key.start_mark.line + 1} gives {key.value!r} a second time. Remove "
                    'one, or start a new entry with "- type:".'
                )
            seen.add(str(key.value))


def _is_map(node: Any) -> bool:
    return getattr(node, "id", None) == "mapping"


def _numbers(text: Any) -> list[float]:
    """Empty unless every word is a finite number."""
    try:
        values = [float(word) for word in (text if isinstance(text, list) else str(text).split())]
    except (ValueError, TypeError):
        return []
    return values if all(abs(value) < np.inf for value in values) else []


def _rows(block: str, width: int, text: str) -> Array:
    rows = []
    for line in filter(None, map(str.strip, block.splitlines())):
        row = _numbers(line)
        if len(row) != width or row[0] <= 0:
            number = next(
                (i for i, candidate in enumerate(text.split("\n"), 1) if candidate.strip() == line),
                "?",
            )
            raise ValueError(
                f"line {number}, {line[:60]!r}, is not a wavelength and {width - 1} more number(s)."
            )
        rows.append(row)
    if not rows:
        raise ValueError("one of its tables is empty.")
    return np.array(rows)


def _formula(
    number: int, entry: dict[str, Any], is_published: bool
) -> tuple[Formula, tuple[float, float]]:
    coefficients = _numbers(entry.get("coefficients"))
    span = _numbers(entry.get("wavelength_range", entry.get("range")))
    ends = _TERM_ENDS[number]
    if not coefficients or any(coefficients[ends[-1] :]):
        raise ValueError(f"formula {number} needs 1 to {ends[-1]} numbers as its coefficients.")
    whole = max(end for end in ends if end <= len(coefficients))
    if any(coefficients[whole : whole + 1]):  # a term of strength 0 needs no more
        fault = (
            f"formula {number} ends inside the term that starts with C{whole + 1} = "
            f"{coefficients[whole]:g}: C{len(coefficients) + 1} is missing. Take it from the "
            "original paper"
        )
        # The database has published such a Sellmeier formula, and it must stay readable.
        if not (is_published and number in (1, 2)):
            raise ValueError(f"{fault}.")
        _checks.warn(f"In a material file, {fault}. With 0 in its place, n is wrong.", UserWarning)
    if len(span) != 2 or min(span) <= 0:
        raise ValueError(f"formula {number} needs a wavelength_range of two positive numbers.")
    return Formula(number, tuple(coefficients)), (1000 * min(span), 1000 * max(span))
