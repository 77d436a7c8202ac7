"""The curves that a picture of a spectrum shows, and the words for them."""

from collections.abc import Iterator, Sequence

import numpy as np

from ._sweeps.observing import RATES, subscripts
from ._sweeps.spectrum import Spectrum
from ._types import Array

_POLES = {1: "dipole", 2: "quadrupole", 3: "octupole"}
_VISIBLE = 0.005  # a multipole is drawn if it reaches this share of the highest one's peak


def _stem(spectrum: Spectrum, name: str) -> str:
    """The observable, without any entry of it."""
    return name if name in spectrum else name.partition("[")[0]


def curves_of(spectrum: Spectrum, name: str) -> Iterator[tuple[str, Array]]:
    """Titles, each with real values [problem, point]."""
    stem = _stem(spectrum, name)
    titled = {
        stem + subscripts(index): (index, values) for index, values in spectrum._entries(stem)
    }
    entries = {title: entry for title, entry in titled.items() if title.startswith(name)}
    if not entries:
        raise KeyError(f"This spectrum has no {name!r}. It has entries such as {min(titled)!r}.")
    if list(spectrum._axes(stem)) == ["kind", "l"]:
        least = _VISIBLE * max(np.nan_to_num(values).max() for _, values in entries.values())
        for (kind, n), values in sorted(entries.values(), key=lambda entry: entry[0][::-1]):
            if (values >= least).any():
                yield f"{kind} {_POLES.get(n, f'l = {n}')}", np.atleast_2d(values)
        return
    for title, (_, values) in entries.items():
        rows = np.atleast_2d(values)
        yield (f"|{title}|", np.abs(rows)) if np.iscomplexobj(rows) else (title, rows)


def quantity_of(spectrum: Spectrum, names: Sequence[str]) -> str:
    """What they have in common, with its unit."""
    stems = list(dict.fromkeys(_stem(spectrum, name) for name in names))
    units, listed = {spectrum.unit(stem) for stem in stems}, ", ".join(stems)
    if units == {"nm^2"}:
        is_general = (len(stems) > 1 or "multipoles" in stems) and not {"force", "torque"} & {
            *stems
        }
        return f"{'cross section' if is_general else listed} (nm²)"
    if units == {"1/eV"}:
        return f"{stems[0] if len(stems) == 1 else 'probability'} per electron (1/eV)"
    is_rate = units == {"1"} and set(stems) <= {*RATES, "multipoles"} - {"quantum_yield"}
    return "rate / free decay rate" if is_rate else listed
