"""The response of a scene: currents on the segments of one mesh."""

import math
from typing import NamedTuple

import numpy as np

from .._nested.probes import MAX_PROBES
from .._numerics import hierarchical
from .._numerics.linalg import phases
from .._physics.media import Media
from .._types import Array
from .discretisation import MeshDiscretisation, MeshLoad, MeshSolved
from .faces import FaceGrid
from .interfaces import UnsupportedError
from .media import SceneMedia
from .meshing.drawing import Segments
from .meshing.mesher import Mesh
from .spaces import MeshPlan

_DEGREE = 4  # of the currents on a segment


class Currents(NamedTuple):
    """Mixtures of tangential currents of order m, each of which vanishes at a segment's ends."""

    m: int
    segments: Segments
    """In the order of their arcs and parameters."""

    @classmethod
    def on(cls, media: SceneMedia, mesh: Mesh, m: int) -> "Currents":
        for interface in filter(lambda interface: interface.is_perfect, media.special_interfaces):
            raise UnsupportedError(
                f"Resonances on a mesh are found by surface currents, which {interface.title} on "
                f"{interface.regions[0].place} shorts. Give it a small Impedance, such as 1e-4j."
            )
        segments = mesh.cells.segments.take(media.on_bodies(mesh.cells.segments))
        return cls(m, segments.take(np.lexsort((segments.t[:, 0], segments.arc))))

    def forcing(self, discretisation: MeshDiscretisation) -> MeshLoad:
        whole, media, segments = (
            discretisation.surfaces.face_grid,
            discretisation.media,
            self.segments,
        )
        is_own = media.on_bodies(whole.space.cells.segments.take(whole.faces.segment))
        face_grid, omega = (
            FaceGrid(whole.space, whole.faces.take(is_own), len(whole.nodes)),
            media.omega,
        )
        arc, t = face_grid.places
        own = (
            np.searchsorted(2 * segments.arc + segments.t[:, 0], 2 * arc + t.mean(axis=1), "right")
            - 1
        )
        bubbles = hierarchical.table(_DEGREE, (t - segments.t[own, :1]) / np.diff(segments.t[own]))[
            0, ..., 2:
        ]
        shape = 2, len(segments.arc), _DEGREE - 1, min(MAX_PROBES, 2 * len(segments.arc))
        # Scaled so that a short segment, or one near the axis, counts as much as any other.
        ends = discretisation.space.cells.points[segments.ends]
        sizes = np.sqrt(
            np.abs(np.diff(ends)) / (np.abs(np.diff(ends)) + ends.imag.sum(axis=1, keepdims=True))
        )
        along, around = (
            bubbles @ (phases(math.prod(shape)).real.reshape(shape) * sizes[..., None])[:, own]
        )
        rho, tangent = face_grid.w.imag[..., None], (face_grid.sense * face_grid.slope)[..., None]
        radial, azimuthal = along * rho * tangent.imag, around * rho * np.abs(tangent)
        charge = face_grid.tested(along * rho, derivative=True) + face_grid.tested(
            self.m * azimuthal / rho
        )
        loads = {
            "plus": radial - azimuthal,
            "minus": radial + azimuthal,
            "z": along * rho * tangent.real,
        }
        return MeshLoad(
            shape[-1],
            {n: face_grid.tested(v) for n, v in loads.items()} | {"scalar": charge / omega**2},
        )

    def respond(self, media: Media, plan: MeshPlan) -> tuple[Array, MeshSolved]:
        """As `Probes.respond`."""
        assert isinstance(media, SceneMedia)
        discretisation = MeshDiscretisation(media, plan)
        solved = discretisation.solve(self.m, forcing := self.forcing(discretisation))
        weights = media.operator._pairing(media.omega)
        parts = [weights[n] * (load.T @ solved.skeleton[n]) for n, load in forcing.skeleton.items()]
        return np.sum(parts, axis=0), solved
