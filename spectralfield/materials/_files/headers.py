"""What the words above a table say about its columns."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..._units import HBAR_C

# For each unit, whether it measures a wavelength, and its size in nm or in eV.
UNITS = {
    "nm": (True, 1.0),
    "um": (True, 1e3),
    "angstrom": (True, 0.1),
    "mm": (True, 1e6),
    "m": (True, 1e9),
    "ev": (False, 1.0),
    "mev": (False, 1e-3),
    "cm-1": (False, 2e-7 * np.pi * HBAR_C),
    "thz": (False, 2 * np.pi * HBAR_C / 299792.458),
}
_UNIT_WORDS = {
    "cm-1": r"cm\^?-1|1/cm",
    "nm": r"nm|nanomet(?:er|re)s?",
    "um": r"[uμ]m|microns?|micromet(?:er|re)s?",
    "angstrom": r"å|[aå]ngstr[oö]e?ms?",
    "mev": r"mev",
    "ev": r"ev",
    "thz": r"thz",
    "mm": r"mm",
    "m": r"m|met(?:er|re)s?",
}
_EPS = r"(?:(?:relative )?permittivity|dielectric (?:function|constant)|epsilon|eps|ε|e)(?: ?r\b)?"
_INDEX = r"(?:refractive ?index|index(?: of refraction)?|n)"
_RE, _IM = r"(?:real|re)(?: part)?(?: of)?", r"(?:imaginary|imag|im)(?: part)?(?: of)?"
_QUANTITY_WORDS = {
    "eps2": rf"{_EPS} ?(?:2|''|\"|{_IM}|i)|{_IM} ?{_EPS}",
    "eps1": rf"(?:epsilon|eps|ε) r|{_EPS} ?(?:1|'|{_RE})|{_RE} ?{_EPS}",
    "k": rf"(?:extinction ?(?:coefficient|coeff?\.?)|absorption index)(?: k)?"
    rf"|{_INDEX} ?(?:''|\"|{_IM})|{_IM} ?{_INDEX}|kappa|κ|k",
    "n": rf"{_INDEX} ?(?:'|{_RE})|{_RE} ?{_INDEX}|{_INDEX}(?: n)?",
    "wavelength": r"(?:vacuum )?(?:wave ?lengths?|lambda|lam|wvl|wl|λ)(?: λ)?",
    "energy": r"(?:photon )?energy(?: e)?|hv|hν|e|wave ?number|frequency",
}
_WORD = re.compile(
    "|".join(
        rf"(?<![^ ])(?P<{kind}{i}>{pattern})(?![^ ])"
        for kind, words in (("q", _QUANTITY_WORDS), ("u", _UNIT_WORDS))
        for i, pattern in enumerate(words.values())
    )
    + r"|(?P<other>[^ ]+)"
)
QUANTITIES = tuple(_QUANTITY_WORDS)
AXES = ("wavelength", "energy")


class Header(NamedTuple):
    columns: list[str]  # a quantity, or "skip"
    unit: str | None


def _words(text: str) -> list[tuple[str, str]]:
    """("q", quantity), ("u", unit) or ("other", word) for each phrase."""
    text = unicodedata.normalize("NFKC", text[:500]).lower().replace("1/cm", "cm-1")
    text = text.translate({0x2032: "'", 0x2019: "'", 0x2212: "-", 0x3F5: "ε"})
    text = " ".join(
        re.sub(r"[][(){}<>_/,:=#%*$\\]|\bin\b|\bunitless\b|(?<!\w)-(?!\w)", " ", text).split()
    )
    found = []
    for match in _WORD.finditer(text):
        group = match.lastgroup or "other"
        names = {"q": QUANTITIES, "u": tuple(_UNIT_WORDS)}.get(group[0])
        found.append((group[0], names[int(group[1:])]) if names else ("other", match[0]))
    return found


def parse_unit(text: object) -> str:
    words = _words(text) if isinstance(text, str) else []
    if len(words) != 1 or words[0][0] != "u":
        raise ValueError(f"unit={text!r} is unknown. Use one of {', '.join(UNITS)}.")
    return words[0][1]


def read_header(cells: list[str], width: int) -> Header | None:
    """The meaning of a line's cells, if it names an axis and an optical constant."""
    if len(cells) == width:
        groups = [_words(cell) for cell in cells]
    else:
        # Separated by spaces, which names contain too: each known phrase starts a column.
        groups = []
        for kind, word in _words(" ".join(cells)):
            follows_axis = groups and groups[-1][0][1] in AXES and len(groups[-1]) == 1
            if kind != "q" and follows_axis:
                groups[-1].append((kind, word))
            else:
                groups.append([(kind, word)])
    if len(groups) != width:
        return None
    columns: list[str] = []
    unit = None
    for words in groups:
        quantities = {word for kind, word in words if kind == "q"}
        units = {word for kind, word in words if kind == "u"}
        plain = all(kind != "other" for kind, _ in words)
        if len(units) == 1 and plain and quantities <= set(AXES):
            name = AXES[not UNITS[min(units)][0]]
            if quantities - {name}:
                return None
            if not set(columns) & set(AXES):
                unit = units.pop()
        elif len(quantities) == 1 and not units and (plain or quantities <= set(AXES)):
            name = quantities.pop()
            if not plain:
                unit = "?"  # a unit that is not known
        else:
            name = "skip"
        # Of two axes side by side, the first serves.
        columns.append("skip" if name in AXES and set(columns) & set(AXES) else name)
    has_values = set(columns) - {"skip", *AXES}
    return Header(columns, unit) if has_values and set(columns) & set(AXES) else None


def unit_line(cells: list[str]) -> str | None:
    """The unit on a line that holds nothing else, as below the names in some exports."""
    words = _words(" ".join(cells))
    return words[0][1] if len(words) == 1 and words[0][0] == "u" else None


def to_nanometres(values: Array, unit: str) -> Array:
    is_length, size = UNITS[unit]
    return values * size if is_length else 2 * np.pi * HBAR_C / (values * size)
