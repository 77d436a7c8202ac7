"""The results of a sweep, and their ways out."""

import csv
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from .. import _checks
from .._atomic import replacing
from .._types import Array
from .._units import HBAR_C
from . import observing

if TYPE_CHECKING:
    import xarray

_AXES = {"wavelength": "nm", "energy": "eV", "omega": "1/nm"}


@attrs.frozen(eq=False, repr=False)
class Spectrum(Mapping[str, Array]):
    """Arrays by name. `Problem.spectrum` and `sweep` make these.

    The keys are the observables and "error". Their axes are [problem, frequency], without the first
    for `Problem.spectrum` and without the second for a single frequency. An observable that is an
    array has its own axes after those. A point that failed is NaN.
    """

    _values: dict[str, Array]
    _units: dict[str, str]
    _axis: str
    _given: Array
    omega: Array
    labels: Array | None
    """What tells the problems of a `sweep` apart."""
    failures: dict[int | tuple[int, ...], str]
    """The reason for each point that has no result, by its index into the arrays."""
    fitted: Array
    """True where the values come from an interpolated solution, and not from a solve."""

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def wavelength(self) -> Array:
        return self._given if self._axis == "wavelength" else 2 * np.pi / self.omega

    @property
    def energy(self) -> Array:
        """In eV, for lengths in nanometres."""
        return self._given if self._axis == "energy" else self.omega * HBAR_C

    def __getitem__(self, name: str) -> Array:
        if name in _AXES:
            return getattr(self, name)
        if name not in self._values:
            raise KeyError(f"This spectrum has no {name!r}. It has {', '.join(self._values)}.")
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def unit(self, name: str) -> str:
        """The unit of an axis or an observable, for lengths in nm; empty if it is not known."""
        return {**_AXES, **self._units}.get(name, "")

    def _axes(self, name: str) -> dict[str, Sequence[Any]]:
        """The labels along an observable's own axes."""
        shape = self[name].shape[self.fitted.ndim :]
        return observing.axes_of(name, shape, is_named=name in self._units)

    def _entries(self, name: str) -> Iterator[tuple[tuple[Any, ...], Array]]:
        return observing.entries(self._axes(name), self[name])

    def _reasons(self) -> Array:
        """`failures` as an array, which is empty text where there is a result."""
        reasons = np.full(self.fitted.shape, "", object)
        for index, reason in self.failures.items():
            reasons[index] = reason
        return reasons

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one row per point, with units in the header and every digit kept.

        An array has a column for each entry, such as force[x].
        """
        shape = self.fitted.shape
        columns: dict[str, Any] = {}
        if self.labels is not None:
            columns["problem"] = self.labels.reshape(-1, *[1] * self.omega.ndim)
        for name in (self._axis, *self):
            unit = f" ({self.unit(name)})" if self.unit(name) else ""
            for labels, values in self._entries(name):
                title = name + observing.subscripts(labels) + unit
                if np.iscomplexobj(values):
                    columns[f"Re {title}"], columns[f"Im {title}"] = values.real, values.imag
                else:
                    columns[title] = values
        if self.failures:
            columns["failure"] = self._reasons()
        rows = zip(
            *(np.broadcast_to(c, shape).ravel().tolist() for c in columns.values()), strict=True
        )
        with (
            replacing(path) as temporary,
            temporary.open("w", encoding="utf-8", newline="") as file,
        ):
            csv.writer(file).writerows(map(_cell, row) for row in (columns, *rows))

    def to_xarray(self) -> "xarray.Dataset":
        """An `xarray.Dataset`, with units as attributes. Needs the extra `xarray`.

        `fitted` and `failures` are coordinates, so that they follow each selected point.
        """
        xarray = _checks.require("xarray", "xarray")
        along = (self._axis,) * self.omega.ndim
        dimensions = ("problem",) * (self.labels is not None) + along

        def variable(name: str, dims: tuple[str, ...]) -> Any:
            return dims, self[name], {"units": self.unit(name)} if self.unit(name) else {}

        coordinates = {name: variable(name, along) for name in _AXES}
        if self.labels is not None:
            coordinates["problem"] = self.labels
        for name, marks in ("fitted", self.fitted), ("failures", self._reasons()):
            coordinates[f"{name}_" if name in self._values else name] = dimensions, marks
        for name in self:
            coordinates |= {axis: list(labels) for axis, labels in self._axes(name).items()}
        variables = {name: variable(name, (*dimensions, *self._axes(name))) for name in self}
        return xarray.Dataset(variables, coordinates)

    def __repr__(self) -> str:
        size = " × ".join(map(str, self.fitted.shape)) or "1"
        failed = f", {len(self.failures)} failed" if self.failures else ""
        return f"Spectrum({size} points{failed}: {', '.join(self)})"


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe, so that it stays text."""
    if isinstance(value, int | float):
        return value
    return f"'{value}" if re.match(r"\s*[=+\-@]|[\t\r]", str(value)) else value
