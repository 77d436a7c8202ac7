"""Dividing a spectrum into bands, each of which is fitted at one resolution."""

import contextlib

import numpy as np

from .. import _checks
from .._types import Array
from ..materials._base import Material, is_homogeneous, local_permittivity
from .fitting import LEAST, Fit, Row, Steps
from .model import Points

_WIDEST = 3.0  # the ratio of a band's frequencies, beyond which one resolution is wasteful
_ALLOWANCE = 0.75  # snapshots and checks for each point, after which the rest are solved


def fitted(row: Row) -> Steps[None]:
    """It leaves open what it cannot vouch for."""
    problem = row.job.problem
    if problem.source is None and not problem._geometry.has_axis:
        return  # the fields under all incident waves would fill the memory
    if (every := _points_of(row)) is None:
        return
    pending, allowance = _bands_of(every), _ALLOWANCE * len(row.omegas)
    while pending and allowance > 0:
        band = pending.pop()
        if len(band := band[row.is_open[band]]) < LEAST:
            continue
        omegas = row.omegas[band]
        if omegas[-1] > _WIDEST * omegas[0]:
            is_low = omegas**2 < omegas[0] * omegas[-1]
            pending += [band[is_low], band[~is_low]]
            continue
        try:
            with _checks.diverted():
                fit = Fit(row, band, every.take(band), min(allowance, _ALLOWANCE * len(band)))
        except (ValueError, TypeError):  # its points will report that
            continue
        is_apart = yield from fit.steps()
        allowance -= fit.spent
        if is_apart is not None:
            pending += [band[is_apart], band[~is_apart]]
        elif len(left := band[row.is_open[band]]) > len(band) / 2:
            pending += np.array_split(left, 2)
        else:
            pending.append(left)


def _points_of(row: Row) -> Points | None:
    """None if a material fails or warns somewhere, which is then reported point by point."""
    geometry = row.job.problem._geometry
    materials = {id(m): m for m in geometry.isotropic_parts if is_homogeneous(m)}
    with contextlib.suppress(Exception), _checks.diverted() as caught:
        found = [Material.epsilon_at(material, omega=row.omegas) for material in materials.values()]
        # A graded material is followed at one point, which shows a feature that no snapshot meets.
        is_graded = geometry.has_axis and not all(map(is_homogeneous, geometry.materials))
        for material, other, w in geometry.material_samples() if is_graded else ():
            for part in () if other else material._principal_materials():
                if not is_homogeneous(part) and w.size:
                    found.append(
                        np.hstack([local_permittivity(part, w[:1], o) for o in row.omegas])
                    )
        return None if caught else Points(row.omegas, np.transpose(found))
    return None


def _bands_of(points: Points) -> list[Array]:
    """A solve has another form where a material becomes lossless, or equal to another one."""
    epsilons = points.permittivities
    earliest = (epsilons[:, :, None] == epsilons[:, None]).argmax(axis=2)
    forms = np.column_stack([earliest, np.sign(epsilons.imag)])
    kinds = np.unique(forms, axis=0, return_inverse=True)[1].ravel()
    return [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]
