"""`read_material`: from a file of any kind to a material."""

import codecs
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from ... import _checks
from ..._types import Array
from .._base import Material
from .._tabulated import Column, Measured, common_span, omega_range_of
from .._uniaxial import Uniaxial
from . import database, headers, tables

MAX_BYTES = 8 * 2**20
_NOISE = 0.05  # a negative k down to this, among mostly positive ones, is taken as noise
_NOISE_AMONG_ZEROS = 1e-4  # with no loss to compare with, only a last digit or so can be noise

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_material(
    path: str | os.PathLike[str],
    unit: str | None = None,
    *,
    columns: Sequence[str] | None = None,
    negative_k: Literal["zero", "flip", "gain"] | None = None,
) -> Material:
    """Read a refractiveindex.info, Woollam, SOPRA, DDSCAT, Luxpop or COMSOL file, or a table.

    A table with the columns `n_o, k_o, n_e, k_e`, or `no, ne`, gives a `Uniaxial`.

    Args:
        path: The file.
        unit: Of the wavelength or energy, where the header does not give it: "nm", "um",
            "angstrom", "mm", "m", "eV", "meV", "keV", "cm-1", "rad/s", or "Hz" to "THz".
        columns: What each column holds, where the header does not say, such as
            `("wavelength", "n", "k")` or `("energy", "eps1", "eps2")`. "skip" ignores one.
        negative_k: What a negative k or ε₂ means: noise ("zero"), the n − ik convention
            ("flip"), or "gain".
    """
    _checks.choice(negative_k, "negative_k", (None, "zero", "flip", "gain"))
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name, not {path!r}.")
    file = Path(path)
    with file.open("rb") as stream:
        data = stream.read(MAX_BYTES + 1)
    try:
        if len(data) > MAX_BYTES:
            raise ValueError(
                f"it is larger than the limit of {MAX_BYTES >> 20} MB. Thin the table."
            )
        text = _decode(data)
        if file.suffix.lower() in (".yml", ".yaml") or re.search(r"^DATA *:\s*\n *-", text, re.M):
            if columns is not None or (unit is not None and headers.parse_unit(unit) != "um"):
                raise ValueError(
                    "the database's format fixes its columns, in µm. Leave out unit= and columns=."
                )
            n, k, span, reference = database.parse(text)
            return _combine(file.stem, reference, n, k, span, negative_k)
        rays = tables.parse(text, unit, columns)
        names = [file.stem] if len(rays) == 1 else [file.stem + ray for ray in headers.RAYS]
        first, *others = (
            _combine(name, "", n, k, n.span, negative_k)
            for name, (n, k) in zip(names, rays, strict=True)
        )
        return Uniaxial(ordinary=first, extraordinary=others[0]) if others else first
    except ValueError as error:
        raise ValueError(f"Cannot use {file}: {error}") from None


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Numbers are the same in every code page. A unit that comes out garbled is not recognised,
        # and is then asked for.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise ValueError("it is not a text file. Export a spreadsheet as CSV first.")
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\0\x1a"))


def _combine(
    name: str,
    reference: str,
    n: Callable[[Array], Array],
    k: Column | None,
    span: tuple[float, float],
    negative_k: str | None,
) -> Measured:
    clipped = None
    if k and not k.values.any():
        k = None  # it adds nothing, so its range takes nothing from that of n
    if k:
        span = common_span(span, k.span, "n", "k")
        if negative_k == "flip":
            k = Column(k.wavelength, 0.0 - k.values)
        if k.values.min() < 0 and negative_k != "gain":
            if negative_k != "zero":
                _check_noise(k)
                clipped = Column(k.wavelength, 1.0 * (k.values < 0))
            k = Column(k.wavelength, np.maximum(k.values, 0))
    analytic = k is None and not isinstance(n, Column)
    omega_range = omega_range_of(*span)
    return Measured(name, reference, n, k, clipped, omega_range, negative_k == "gain", analytic)


def _check_noise(k: Column) -> None:
    """Negative values are noise if they are few and small beside the others."""
    lowest, negatives = k.values.min(), np.sum(k.values < 0)
    among_loss = lowest >= -_NOISE and np.sum(k.values > 0) > negatives
    among_zeros = lowest >= -_NOISE_AMONG_ZEROS and np.sum(k.values >= 0) > negatives
    if not (among_loss or among_zeros):
        raise ValueError(
            f"k is {lowest:.6g} at {k.wavelength[k.values.argmin()]:.6g} nm, which is gain here. "
            'Set negative_k="flip" if the data follow the n − ik convention, "zero" if it is '
            'noise, or "gain" if it is meant.'
        )
