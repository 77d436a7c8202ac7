"""The derivatives across a band, which are interpolated together with the solutions.

A snapshot also holds x + s ∂x/∂p for each parameter p of the scale s. Those vectors solve a linear
system with x, so the same weights serve them, and the same estimate covers them.
"""

import copy
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from .. import _checks
from .._core.excitation import SourceExcitation
from .._core.method import Level
from .._core.settings import Settings
from .._parameters.family import Offset
from .._sweeps import observing
from .._sweeps.model import Model, Survey
from .._sweeps.points import Job, Report
from .._sweeps.snapshots import (
    FAR,
    REACTION,
    Interpolated,
    Key,
    Setup,
    Snapshot,
    by_layer,
    snapshot_of,
)
from .._sweeps.work import Setups, interpolated_result
from .._types import Array
from ..materials import Material
from .neighbours import Neighbours, excitation_near
from .points import PointWorker, flattened, settings_of, unflattened, value_of


class _Moved(Mapping[Key, Array]):
    """The blocks of one order, as they are for a neighbour, or by default for the given problem.

    Those of the given problem are interpolated only once, for all its neighbours.
    """

    def __init__(self, blocks: Mapping[Key, Array]) -> None:
        self._blocks, self._given = blocks, functools.cache(blocks.__getitem__)
        self._shift, self._share = 0, 0.0

    def by(self, shift: int, share: float) -> "_Moved":
        moved = copy.copy(self)
        moved._shift, moved._share = shift, share
        return moved

    def __getitem__(self, key: Key) -> Array:
        given = self._given(key)
        if not self._shift:
            return given
        return given + self._share * (self._blocks[key._replace(shift=self._shift)] - given)

    def __iter__(self) -> Iterator[Key]:
        return (key for key in self._blocks if not key.shift)

    def __len__(self) -> int:
        return len(list(iter(self)))


class BandWorker(PointWorker):
    """It adds the derivatives to each snapshot, check and interpolated point."""

    _magnification = 1.0
    """The most by which the derivatives at a check have magnified an error of the blocks."""

    def checked(
        self,
        omega: float,
        settings: Settings,
        start: Setups | Array,
        predicted: Sequence[Interpolated],
        job: Job,
    ) -> Report:
        report = super().checked(omega, settings, start, predicted, job)
        if not (check := report.found) or not report.values:
            return report
        parcel: Any = check.setups or start
        setups, largest = parcel.content, self.convergence.largest
        value, miss = next(iter(report.values.values())), check.miss
        blocks = [snapshot.blocks for snapshot in check.snapshots]
        exposure = np.abs(value).max() * _growth(setups, blocks)
        self._magnification = max(self._magnification, exposure / largest)
        if predicted and not check.setups:
            with _checks.diverted():
                guess = self._slopes(omega, setups, predicted, job)[1]
            if guess.shape == (gradient := report.values["gradient"]).shape:
                change = np.abs((guess - gradient).T * self.differences.scales).max()
                miss = max(miss, (change - float(report.values["doubt"])) / largest)
        cancellation = check.cancellation * self._magnification
        return report._replace(found=check._replace(miss=miss, cancellation=cancellation))

    def sampled(
        self, omega: float, settings: Settings, setups: Setups, part: int, orders: range, job: Job
    ) -> Report:
        settings = settings._replace(kept_bytes=settings_of(job).kept_bytes)
        return super().sampled(omega, settings, setups, part, orders, job)

    def _snapshot(
        self, setups: Sequence[Setup], part: int, excitation: Any, level: Level[Any], job: Job
    ) -> Snapshot:
        setup, differences = setups[part], self.differences
        is_tabulated = len(setups) == 1 and setup.has_powers and job.has_plain_names
        settings = settings_of(job) if is_tabulated else settings_of(job).for_both(job.tol)
        neighbours = Neighbours(self._family, excitation, (part, len(setups)), level, settings)
        given = snapshot_of(setup, excitation, level, job.tol)
        nearby = neighbours.solved(differences.offsets)
        others = [snapshot_of(setup, *pair, job.tol, not is_tabulated) for pair in nearby]
        for m, blocks in given.blocks.items():
            for key in list(others[0].blocks[m]):
                block = blocks[key]
                values = np.array([block, *(other.blocks[m].pop(key) for other in others)])
                slopes = (differences.combined(values) * differences.scales).T
                for shift, slope in enumerate(slopes, 1):
                    blocks[key._replace(shift=shift)] = block + slope
                    if is_tabulated and key.kind in ("far", "absorbed"):
                        blocks[key._replace(shift=-shift)] = block - slope
        return given

    def _shifts(self) -> Iterator[tuple[Offset, int, float]]:
        """Each neighbour's offset, its `Key.shift`, and the share of that which it goes."""
        for offset in self.differences.offsets:
            index = int(np.flatnonzero(offset)[0])
            yield offset, index + 1, offset[index] / self.differences.scales[index]

    @functools.cached_property
    def _setup_near(self) -> Any:
        @functools.lru_cache(maxsize=4 * len(self.differences.scales) * len(self._spare_orders))
        def moved(setup: Setup, part: int, offset: Offset) -> Setup:
            family, given = self._family, setup.excitation
            excitation = excitation_near(family, given, (part, len(self._spare_orders)), offset)
            resolution = family.moved(setup.resolutions[-1], given.media.geometry, offset)
            return attrs.evolve(setup, excitation=excitation, resolutions=[resolution])

        return moved

    def _slopes(
        self, omega: float, setups: Sequence[Setup], found: Sequence[Interpolated], job: Job
    ) -> tuple[dict[str, Array], Array]:
        """What is observed at an interpolated point, and its gradient."""
        found = [f._replace(blocks={m: _Moved(b) for m, b in f.blocks.items()}) for f in found]
        values, others = job.observed(interpolated_result(omega, setups, found, job)), []
        for offset, shift, share in self._shifts():
            nearby = [self._setup_near(setup, part, offset) for part, setup in enumerate(setups)]
            moved = [_moved(*pair, omega, shift, share) for pair in zip(nearby, found, strict=True)]
            other = job._replace(problem=self._family.neighbour(offset))
            with _checks.diverted():
                others.append(value_of(job, interpolated_result(omega, nearby, moved, other)))
        given = next(iter(values.values()))
        slopes = self.differences.combined(flattened(given, others))[0]
        return values, unflattened(slopes, given.shape)

    def _predicted(
        self, omega: float, setups: Sequence[Setup], found: Sequence[Interpolated], job: Job
    ) -> dict[str, Array]:
        values, gradient = self._slopes(omega, setups, found, job)
        if values["error"] > job.tol:
            return {}
        value, growth = next(iter(values.values())), _growth(setups, [f.blocks for f in found])
        error = max(values["error"], self.convergence.reads_fields * found[0].errors.field)
        doubt = self._doubt(value[None], gradient[None], growth, error)
        return values | {"gradient": gradient, "doubt": doubt[0]}

    def _doubt(self, value: Array, gradient: Array, growth: Any, error: Any) -> Array:
        """The `Gradient.doubt` of interpolated points, which the first axes count."""
        sizes = np.abs(value).reshape(len(value), -1).max(axis=1)
        slopes = np.abs(gradient).reshape(*gradient.shape[:2], -1).max(axis=2)
        products = (slopes * self.differences.scales).max(axis=1)
        scale = np.maximum(products, sizes * growth / self._magnification)
        truncation = self.differences.truncation(growth) * sizes * growth
        return (error + self.convergence.noise) * scale + truncation

    def tabulated(self, model: Model, survey: Survey, errors: Array, job: Job) -> dict[str, Array]:
        """A power is the square of a block's norm, so those of x ± s ∂x/∂p give its derivative."""
        (name,), setup, sizes = map(str, job.observe), model.setup, survey.sizes
        values, others = super().tabulated(model, survey, errors, job), []
        for offset, shift, share in self._shifts():
            powers = {}
            for key in (key for key in sizes if key.shift == -shift):
                given, ahead = (sizes[key._replace(shift=s)] ** 2 for s in (0, shift))
                powers[key._replace(shift=0)] = given + share * (ahead - sizes[key] ** 2) / 2
            regions = self._setup_near(setup, 0, offset).excitation.media.regions
            absorbed = {
                key.place: power * _loss(regions[key.place].material, model.omegas[survey.at])
                for key, power in powers.items()
                if key != FAR
            }
            reaction = survey.reaction
            if REACTION in sizes:
                ahead = model.block(REACTION._replace(shift=shift), survey.at)[:, 0]
                reaction = reaction + share * (ahead - reaction)
            layers = by_layer(setup, absorbed, reaction.shape)
            others.append(observing.from_powers(powers[FAR], layers, reaction)[name])
        gradient = np.moveaxis(self.differences.combined(np.array([values[name], *others])), -1, 1)
        growth = np.max([size for key, size in sizes.items() if key.kind == "far"], axis=0)
        doubt = self._doubt(values[name], gradient, growth / (sizes[FAR] + 1e-300), errors)
        return values | {"gradient": gradient, "doubt": doubt}


def _loss(material: Material, omega: Any) -> Any:
    return np.imag(Material.epsilon_at(material, omega=omega))


def _moved(setup: Setup, found: Any, omega: float, shift: int, share: float) -> Interpolated:
    """An interpolated point, as it is for the neighbour that has this setup."""
    blocks = {m: each.by(shift, share) for m, each in found.blocks.items()}
    absorbed = {
        region: _loss(setup.excitation.media.regions[region].material, omega)
        * _norm(blocks, Key("absorbed", region)) ** 2
        for region in (() if isinstance(setup.excitation, SourceExcitation) else found.absorbed)
    }
    return Interpolated(blocks, found.shapes, absorbed, found.rate, found.errors)


def _norm(blocks: Mapping[int, Mapping[Key, Array]], key: Key) -> float:
    return float(np.linalg.norm([np.linalg.norm(each[key]) for each in blocks.values()]))


def _growth(setups: Sequence[Setup], parts: Sequence[Mapping[int, Mapping[Key, Array]]]) -> float:
    """How many times the outgoing field plus a derivative may exceed that field alone.

    An error of the two, times the observable and this, bounds that of the observable's derivative.
    """
    found = 1.0
    for setup, blocks in zip(setups, parts, strict=True):
        first = next(iter(blocks.values()))
        key = FAR if FAR in first else setup.outermost
        largest = max(
            _norm(blocks, k) for k in first if k._replace(shift=0) == key and k.shift >= 0
        )
        found = max(found, largest / (_norm(blocks, key) + 1e-300))
    return found
