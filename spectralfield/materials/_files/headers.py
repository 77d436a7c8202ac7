"""What the words above a table say about its columns."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..._units import HBAR_C
from . import lines

_HERTZ = 2 * np.pi * HBAR_C / 299792458e9  # in eV


class Unit(NamedTuple):
    axis: str
    size: float
    """In nm or in eV."""
    words: str


UNITS = {
    "cm-1": Unit("energy", 2e-7 * np.pi * HBAR_C, r"cm\^?-1"),
    "nm": Unit("wavelength", 1.0, r"nm|nanomet(?:er|re)s?"),
    "um": Unit("wavelength", 1e3, r"[uμ]m|microns?|micromet(?:er|re)s?"),
    "angstrom": Unit("wavelength", 0.1, r"å|[aå]ngstr[oö]e?ms?"),
    "mm": Unit("wavelength", 1e6, r"mm"),
    "m": Unit("wavelength", 1e9, r"m|met(?:er|re)s?"),
    "meV": Unit("energy", 1e-3, r"mev"),
    "eV": Unit("energy", 1.0, r"ev"),
    "keV": Unit("energy", 1e3, r"kev"),
    "Hz": Unit("energy", _HERTZ, r"hz|hertz"),
    "kHz": Unit("energy", 1e3 * _HERTZ, r"khz"),
    "MHz": Unit("energy", 1e6 * _HERTZ, r"mhz"),
    "GHz": Unit("energy", 1e9 * _HERTZ, r"ghz"),
    "THz": Unit("energy", 1e12 * _HERTZ, r"thz"),
    "rad/s": Unit("energy", _HERTZ / (2 * np.pi), r"rad·s"),
}
UNKNOWN_UNIT = "?"
_EPS = r"(?:(?:relative )?permittivity|dielectric (?:function|constant)|epsilon|eps|ε|e)(?: ?r\b)?"
_INDEX = r"(?:refractive ?index|index(?: of refraction)?|n)"
_RE = r"(?:- )?(?:real|re)(?: part)?(?: of)?"
_IM = r"(?:- )?(?:imaginary|imag|im)(?: part)?(?: of)?"
_ANGULAR = r"angular freq(?:uency|\.)?(?: omega| ω)?|omega|ω"
_QUANTITY_WORDS = {
    "eps2": rf"{_EPS} ?(?:2|''|\"|{_IM}|i)|(?!-){_IM} ?{_EPS}",
    "eps1": rf"(?:epsilon|eps|ε) r(?! (?:{_RE}|'))|{_EPS} ?(?:1|'|{_RE})|(?!-){_RE} ?{_EPS}",
    "k": rf"(?:extinction ?(?:coefficient|coeff?\.?)|absorption index)(?:(?: -)? k)?"
    rf"|{_INDEX} ?(?:''|\"|{_IM})|(?!-){_IM} ?{_INDEX}|kappa|κ|k",
    "n": rf"{_INDEX} ?(?:'|{_RE})|(?!-){_RE} ?{_INDEX}|(?!n ){_INDEX}(?: -)? n|{_INDEX}",
    "wavelength": r"(?:vacuum )?(?:wave ?lengths?|wave(?! number)|(?:lambda|lam|lda|λ) ?0?|wvl|wl)"
    r"(?: λ)?",
    "energy": r"(?:photon )?energy(?: e)?|hv|hν|e|wave ?number|freq(?:uency|\.)?(?: f)?|f|ν"
    rf"|{_ANGULAR}",
}
QUANTITIES = tuple(_QUANTITY_WORDS)
AXES = ("wavelength", "energy")
RAYS = ("_o", "_e")
"""What follows the name of a constant, for the ordinary and the extraordinary ray of a crystal."""
OF_RAYS = tuple(name + ray for ray in RAYS for name in QUANTITIES if name not in AXES)
_RAY_WORDS = {name.replace("_", ""): name for name in OF_RAYS}
_MEANINGS = (*QUANTITIES, *UNITS)
_WORD = re.compile(
    "".join(
        rf"(?<![^ ])({pattern})(?![^ ])|"
        for pattern in (*_QUANTITY_WORDS.values(), *(unit.words for unit in UNITS.values()))
    )
    + r"[^ ]+"
)
_MAY_BE_EMPTY = re.compile(
    r"(?:k|eps2)(?:_[oe])?|(?:note|comment|remark|source|ref|reference)s?", re.IGNORECASE
)
# What else a length beside n and k may be, in English and in a few other languages.
_NO_WAVELENGTH = re.compile(
    r"\d|×|\b(?:\w|minus|log|ln|inv\w*|delta|step|shift|band\w*)\b(?!')|thick|depth|height|width|"
    r"size|radi|diam|dist|posi|rough|period|pitch|gap|\blength|dicke|tiefe|paiss|espes|spess|prof|"
    r"толщ|глуб|厚|深|径|두께"
)
_MINUS, _LESS_ONE = "minus", "less·one"
# In this order, on a name in lower case. Signs and operators become words, so that none is lost
# with the punctuation.
_SPELLINGS = (
    (r"1/cm", "cm-1"),
    (
        r"\b(n|k|eps[12])(?:[_-]\{?| ?[(\[]| (?=\w{3}))"  # n_o, n (e) or k ordinary
        r"(?:(o)(?:rd(?:inary)?)?|(e)(?:xt(?:raordinary)?)?)\b[)\]}]?",
        r"\1\2\3",
    ),
    (rf"(?:{_ANGULAR})(?=[\W_]*(?:in )?[kmgt]?hz)", "?"),  # it may or may not hold a factor 2π
    (r"rad ?(?:/ ?s(?:ec)?\b|[·.*]?s\^?-1)", "rad·s"),
    (r"(\b(?:epsilon|eps|ε|e) ?[(\[]1[)\]])|[(\[] ?(?:1|-+) ?[)\]]", r" \1"),  # "(1)": no unit
    (r"(?<!cm)(?<!cm\^) ?- ?1(?![\w.])", f" {_LESS_ONE} "),
    (r"^[\s(\[]*- ?(?=[\w(<$])|(?<![\w)'])-(?=[^\W\d]|\()", f" {_MINUS} "),
    (r"(?<=[\w)])(?:\*| \* )(?=[\w(])|/ ?(?=\d)", " × "),
    (r"[][(){}<>_/,:=#*$\\]|\bin\b|\b(?:unit|dimension)less\b", " "),
    (rf" -+ *$| - +(?=(?:{'|'.join(unit.words for unit in UNITS.values())})\b)", " "),
)


class Heading(NamedTuple):
    """One column's name. The quantity is `sign * (number + offset)`."""

    text: str
    quantity: str = "skip"
    unit: str | None = None
    sign: float = 1.0
    offset: float = 0.0


class Header(NamedTuple):
    headings: list[Heading]
    may_be_short: bool
    """Whether a first row with fewer cells can belong to it."""


def words(text: str) -> list[str]:
    """The quantity or the unit that each phrase names, and other words as they stand."""
    text = re.sub(r"MeV|mHz", r"\g<0>?", text[:500])  # which lower case would make meV and MHz
    text = unicodedata.normalize("NFKC", re.sub("[⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text)).lower()
    text = text.translate({0x2032: "'", 0x2019: "'", 0x3F5: "ε"})
    text = re.sub("[\u2010-\u2015\u2212]", "-", text)
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text)
    found = _WORD.finditer(" ".join(text.split()))
    return [_MEANINGS[match.lastindex - 1] if match.lastindex else match[0] for match in found]


def unit_in(text: str) -> str | None:
    """The unit that a text names, if it says nothing else."""
    found = words(text)
    return found[0] if len(found) == 1 and found[0] in UNITS else None


def parse_unit(text: object) -> str:
    if unit := isinstance(text, str) and unit_in(text):
        return unit
    raise ValueError(f"unit={text!r} is unknown. Use one of {', '.join(UNITS)}.")


def heading(text: str) -> Heading:
    return _heading(text, words(text))


def _heading(text: str, found: list[str]) -> Heading:
    if found == ["wavelength", "a"]:
        return Heading(text, "wavelength", "angstrom")
    quantities, units = set(found) & set(QUANTITIES), set(found) & set(UNITS)
    others = [word for word in found if word not in _MEANINGS]
    unit = min(units, default=None)
    if len(quantities) > 1 or len(units) > 1 or not (quantities or units):
        return Heading(text)
    quantity = quantities.pop() if quantities else UNITS[min(units)].axis
    if quantity not in AXES:
        is_negated, is_less_one = found[0] == _MINUS, found[-1] == _LESS_ONE
        if unit or len(others) > is_negated + is_less_one:
            return Heading(text, unit=unit)
        return Heading(text, quantity, None, -1.0 if is_negated else 1.0, float(is_less_one))
    if unit:
        fits = not others and UNITS[unit].axis == quantity
        return Heading(text, quantity, unit) if fits else Heading(text, unit=unit)
    if found[0] in (_MINUS, "1", "log", "ln", "log10"):  # a function of the axis
        return Heading(text)
    return Heading(text, quantity, UNKNOWN_UNIT if others else None)


def _phrases(text: str) -> list[Heading]:
    """Of names between spaces, which names contain too: each known phrase starts a column."""
    groups: list[list[str]] = []
    for word in words(text):
        last = groups[-1] if groups else []
        is_name = word in (*QUANTITIES, _MINUS, *_RAY_WORDS)
        is_unit_of_axis = len(last) == 1 and last[0] in AXES and not is_name
        if is_unit_of_axis or last == [_MINUS] or (last and word == _LESS_ONE):
            last.append(word)
        else:
            groups.append([word])
    return [_heading(" ".join(group), group) for group in groups]


def readings(line: lines.Line) -> list[Header]:
    """Each way to split a line into names, among which are an axis and an optical constant."""
    text = line.bare
    if re.match(rf"\W*{lines.NUMBER.pattern}[\s,;|]", text):
        return []
    cells = lines.trimmed(lines.cells(text))
    is_separated = cells != text.split() or "\t" in text
    by_cell, by_phrase = [heading(cell) for cell in cells], _phrases(" ".join(cells))
    by_gap = [heading(cell) for cell in re.split(r"\s{2,}|\t", text.strip())]
    found = [
        Header(by_cell, is_separated or _may_end_empty(by_cell)),
        Header(by_gap, _may_end_empty(by_gap)),
        # Across a separator, only a whole row shows that one cell holds several names.
        Header(by_phrase, not is_separated and _may_end_empty(by_phrase)),
    ]
    if not is_separated and any(cell[0] in "([" and unit_in(cell) for cell in cells[1:]):
        del found[0]  # a unit in brackets is no column of its own
    if line.is_comment and line.text.startswith(";"):  # a separator after all
        found.append(Header([Heading(""), *found[0].headings], True))
    for known in _with_rays, _with_foreign_axis:
        found = [header._replace(headings=known(header.headings)) for header in found]
    return [header for header in found if _names_a_table(header.headings)]


def ray_of(column: Heading) -> str:
    """The constant of a ray that its text names, or nothing."""
    return _RAY_WORDS.get(" ".join(words(column.text)), "")


def _with_rays(headings: list[Heading]) -> list[Heading]:
    """A name such as "no" is that of a ray only beside one of the other ray. It may count rows."""
    names = list(map(ray_of, headings))
    has_plain = any(column.quantity not in ("skip", *AXES) for column in headings)
    if has_plain or not set(RAYS) <= {name[-2:] for name in names}:
        return headings
    pairs = zip(headings, names, strict=True)
    return [column._replace(quantity=name or column.quantity) for column, name in pairs]


def _with_foreign_axis(headings: list[Heading]) -> list[Heading]:
    """Before n and k alone, a column in nm or µm holds the wavelength, whatever its language."""
    quantities = [column.quantity for column in headings]
    if quantities != ["skip", "n", "k"] or (first := headings[0]).unit not in ("nm", "um"):
        return headings
    title = " ".join(word for word in words(first.text) if word not in (first.unit, "wavelength"))
    if _NO_WAVELENGTH.search(title) or set(title.split()) & set(_MEANINGS):
        return headings
    return [first._replace(quantity="wavelength"), *headings[1:]]


def _may_end_empty(headings: list[Heading]) -> bool:
    names = [name for last in headings[-1:] for name in (last.quantity, last.text)]
    return any(map(_MAY_BE_EMPTY.fullmatch, names))


def _names_a_table(headings: list[Heading]) -> bool:
    named = {column.quantity for column in headings}
    return bool(named & set(AXES) and named - {"skip", *AXES})


def continued(headings: list[Heading], line: lines.Line) -> list[Heading] | None:
    """With what a line below the names adds to each, or None if it is not laid out as they are."""
    found = lines.trimmed(lines.cells(line.bare))
    below = [re.sub(r"^(?:-+|1|none)$", "", cell, flags=re.IGNORECASE) for cell in found]
    filled = list(filter(None, below))
    axes = [i for i, column in enumerate(headings) if column.quantity in AXES]
    is_placed = len(below) == len(headings) or (
        len(below) < len(headings) and found != line.bare.split()
    )
    if is_placed and (not line.is_comment or (below[axes[0] :] and unit_in(below[axes[0]]))):
        added = dict(enumerate(below))
    elif len(filled) <= len(axes) and all(map(unit_in, filled)):
        added = dict(zip(axes, filled, strict=False))
    else:
        return None
    return [
        heading(f"{column.text} {added[i]}") if added.get(i) else column
        for i, column in enumerate(headings)
    ]


def to_nanometres(values: Array, unit: str) -> Array:
    axis, size, _ = UNITS[unit]
    return values * size if axis == "wavelength" else 2 * np.pi * HBAR_C / (values * size)
