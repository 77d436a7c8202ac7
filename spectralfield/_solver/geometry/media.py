"""The materials of a layout at one frequency."""

import numpy as np

from ..._model.waves import wavenumber
from ..._numerics import chebyshev
from ..._types import Array
from ...materials._base import is_homogeneous, local_permittivity, uniform_permittivity
from ...operators import Medium
from .elements import Element, Metric
from .layout import Layout

MIN_SIZE, MAX_SIZE, MAX_INNER_SIZE = 1e-5, 3000.0, 30000.0


class Filling:
    """The permittivity in one domain."""

    def __init__(self, element: Element, omega: complex) -> None:
        self.element, self.omega = element, omega
        self.material = element.domain.material
        self.uniform: complex | None = None
        self.defect = 0.0  # how far a graded permittivity is from a smooth one
        self.is_radial = True  # whether it is the same at every θ
        if is_homogeneous(self.material):
            self.uniform = uniform_permittivity(self.material, omega)
            self.samples = np.array([self.uniform])
            return
        series, self.defect = chebyshev.fit(self._sample, (192, 192))
        self.samples = self._sample(*np.ix_(chebyshev.nodes(48), chebyshev.nodes(48)))
        self.is_radial = series.shape[1] == 1
        if self.defect > 1e-9:
            series = series[:16, :16]
        self.degrees = series.shape
        self._slopes = np.stack([chebyshev.derivative(series, axis) for axis in (0, 1)], axis=-1)
        turns = (
            np.abs(np.angle(self.samples[1:] / self.samples[:-1])),
            np.abs(np.angle(self.samples[:, 1:] / self.samples[:, :-1])),
        )
        if not self.defect and max(turn.max() for turn in turns) > np.pi - 1e-9:
            raise ValueError(
                f"{self.material!r} passes through ε = 0 inside its layer, where the field is "
                "singular. Give it some loss, or end the layer before that point."
            )

    def _sample(self, t: Array, x: Array) -> Array:
        w = self.element.chart.point(self.element.parameter(t), np.arccos(x))
        return local_permittivity(self.material, w, self.omega)

    @property
    def k(self) -> complex:
        """The wavenumber; in a graded domain, that of the densest point."""
        return wavenumber(self.omega, complex(self.samples.flat[np.abs(self.samples).argmax()]))

    @property
    def is_lossless(self) -> bool:
        return not self.samples.imag.any()

    def permittivity(self, w: Array) -> complex | Array:
        if self.uniform is None:
            return local_permittivity(self.material, w, self.omega)
        return self.uniform

    def on_surface(self, q: float, theta: Array) -> complex | Array:
        """The limit from inside the domain, whatever the material does on the surface itself."""
        if self.uniform is not None:
            return self.uniform
        lower, upper = self.element.lower, self.element.upper
        inward = 8e-15 * (upper + lower - 2 * q) / (upper - lower)
        return self.permittivity(self.element.chart.point(np.array([q * (1 + inward)]), theta))

    def medium(self, q: Array, theta: Array, metric: Metric) -> Medium:
        """ε and its gradient at points of the domain."""
        if self.uniform is not None:
            return Medium(self.omega, metric.w.imag, self.uniform)
        t, slope = self.element.local(q)
        by_t, by_x = np.moveaxis(chebyshev.evaluate_2d(self._slopes, t, np.cos(theta)), -1, 0)
        by_q, by_theta = by_t * slope, -np.sin(theta) * by_x
        grad_q, grad_theta = metric.gradients()
        gradient = (
            by_q * grad_q.imag + by_theta * grad_theta.imag,
            by_q * grad_q.real + by_theta * grad_theta.real,
        )
        return Medium(self.omega, metric.w.imag, self.permittivity(metric.w), gradient)


class Media:
    """The fillings of all domains, and the surfaces at which something happens."""

    def __init__(self, layout: Layout, omega: complex) -> None:
        self.layout, self.omega = layout, omega
        check_size(layout, omega)
        self.fillings = [Filling(element, omega) for element in layout.elements]
        self.host = self.fillings[-1]
        self.is_physical = [
            layout.matching[i] is not None
            or inner.uniform != outer.uniform
            or (inner.uniform is None and inner.material is not outer.material)
            for i, (inner, outer) in enumerate(zip(self.fillings, self.fillings[1:], strict=False))
        ]
        self.surfaces = [layout.elements[i] for i, real in enumerate(self.is_physical) if real]
        """The elements whose outer surface is physical."""
        for filling in self.fillings:
            size = abs(filling.k) * layout.extent
            if size > MAX_INNER_SIZE:
                raise ValueError(
                    f"{filling.material!r} makes |k|·radius = {size:.3g}, past the limit of "
                    f"{MAX_INNER_SIZE:g}. Use a smaller particle or a smaller |ε|."
                )

    def stratum(self, index: int) -> range:
        """The run of domains around this one that no physical surface divides."""
        first = last = index
        while first > 0 and not self.is_physical[first - 1]:
            first -= 1
        while last < len(self.is_physical) and not self.is_physical[last]:
            last += 1
        return range(first, last + 1)

    def bounding(self, stratum: range) -> list[Element]:
        """The elements whose outer surfaces bound a stratum."""
        return [e for e in self.surfaces if e.index in (stratum[0] - 1, stratum[-1])]

    @property
    def is_isotropic(self) -> bool:
        """Whether any rotation about the centre leaves the problem as it is."""
        plain = not any(self.layout.matching)
        return plain and self.layout.is_concentric and all(f.is_radial for f in self.fillings)

    def permittivity(self, w: Array, owner: Array) -> Array:
        """ε at points z + iρ that lie in the domains `owner`."""
        result = np.empty(len(w), complex)
        for index in np.unique(owner):
            result[owner == index] = self.fillings[index].permittivity(w[owner == index])
        return result

    def require_emitting(self, domain: int, source: object) -> float:
        """The wavenumber in a source's domain, if a free decay rate exists there."""
        epsilon = self.fillings[domain].samples[0]
        if epsilon.imag or epsilon.real < 0:
            raise ValueError(
                f"A decay rate is not defined inside a lossy or opaque medium, and {source!r} "
                f"sits in ε = {epsilon:.6g}. Put it in a lossless, transparent layer."
            )
        return self.fillings[domain].k.real

    def require_transparent_host(self, quantity: str) -> float:
        """The host's wavenumber, if waves reach infinity in it."""
        epsilon = self.host.samples[0]
        if epsilon.imag or epsilon.real < 0:
            raise ValueError(
                f"{quantity} is not defined in a host with ε = {epsilon:.6g}: waves do not reach "
                "infinity unchanged. Work with the fields, or use a lossless host: "
                "Constant or Tabulated, with the real part of ε."
            )
        return self.host.k.real


def check_size(layout: Layout, omega: complex) -> None:
    """Refuse sizes past the limits, which mostly come from mixed units."""
    size = abs(omega) * layout.extent
    if not MIN_SIZE <= size <= MAX_SIZE:
        raise ValueError(
            f"A wavelength of {2 * np.pi / abs(omega):.6g} beside a radius of {layout.extent:.6g} "
            f"gives the size parameter {size:.3g}, outside the limits {MIN_SIZE:g} to "
            f"{MAX_SIZE:g}. Are both in the same unit? With an energy or a material model, "
            "lengths are nanometres, not metres."
        )
