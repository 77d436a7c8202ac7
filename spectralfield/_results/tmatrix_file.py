"""The community's `.tmat.h5` format for T-matrices, version 1 (arXiv:2408.10727)."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._atomic import replacing
from .._core.discretisation import Quadrilaterals
from .._model.poses import IN_PLACE
from .._physics.geometry import Geometry
from .._types import Array
from .._version import __version__
from ..materials import Material
from ..surfaces import Body, Cylinder, Layer, Surface, Torus
from .blocks import Blocks

_POINTS = 1024  # steps along an outline
_SYMMETRIES = ["czinfinity", "mirrorxz", "mirroryz"]  # of bodies on the z axis


def write(
    path: str | os.PathLike[str],
    blocks: Sequence[Blocks],
    single: bool,
    modes: tuple[Array, Array, Array],
    layers: Sequence[Layer | Body] | None,
    name: str,
    description: str,
) -> None:
    h5py = _checks.require("h5py", "hdf5")
    for label, text in ("name", name), ("description", description):
        if not isinstance(text, str) or "\0" in text:
            raise TypeError(f"{label} must be text without NUL characters, not {text!r}.")

    def each(values: Sequence[Any]) -> Any:
        return values[0] if single else np.array(values)

    size, degree = len(modes[0]), int(modes[0][-1])
    is_reciprocal = all(
        j.law and j.law.is_reciprocal for b in blocks for j in b.media.special_interfaces
    )
    geometry = blocks[0].media.geometry
    is_on_z = geometry.has_axis and geometry.pose is IN_PLACE
    with replacing(path) as temporary, h5py.File(temporary, "w") as file:
        file.attrs.update(
            storage_format_version="v1",
            name=name or "T-matrix",
            description=description
            or "; ".join(f"{_words(x.surface)} of {_words(x.material)}" for x in layers or ())
            or "A body of revolution",
            keywords=", ".join(_SYMMETRIES * is_on_z + ["reciprocal"] * is_reciprocal),
        )
        shape = (size, size) if single else (len(blocks), size, size)
        matrix = file.create_dataset("tmatrix", shape, complex, compression="gzip")
        for i, block in enumerate(blocks):
            matrix[... if single else i] = block.dense(degree)
        file["vacuum_wavelength"] = each([2 * np.pi / block.media.omega.real for block in blocks])
        file["vacuum_wavelength"].attrs["unit"] = "nm"
        file["modes/l"], file["modes/m"] = modes[:2]
        file.create_dataset("modes/polarization", data=modes[2].tolist(), dtype=h5py.string_dtype())
        host = each([block.media.host.uniform for block in blocks])
        _material(file.create_group("embedding"), blocks[0].media.host.material, host)
        owners = blocks[0].media.geometry.layers
        for layer in range(owners[-1]):
            group = file.create_group("scatterer" if owners[-1] == 1 else f"scatterer_{layer + 1}")
            regions = [block.media.regions[owners.index(layer)] for block in blocks]
            material = group.create_group("material")
            if regions[0].uniform is None:
                material.attrs["description"] = (
                    "Graded; the permittivity given is a mean of samples."
                )
            if regions[0].is_void:
                material.attrs["description"] = "No field enters it, so it has no permittivity."
            values = each([np.nan if f.is_void else f.samples.mean() for f in regions])
            if is_tensor := any(region.is_uniaxial for region in regions):
                axial = each([region.axial_samples.mean() for region in regions])
                values = np.stack([values, values, axial], axis=-1)
            given = layers[layer].material if layers else regions[0].given_material
            _material(material, given, values, is_tensor)
            if condition := blocks[0].media.condition_on(layer):
                group.attrs["description"] = f"Its surface has the condition {condition!r}."
            part = layers[layer] if layers else None
            _geometry(group.create_group("geometry"), part, blocks[0].media.geometry, layer)
        _computation(file, blocks)


def _computation(file: Any, blocks: Sequence[Blocks]) -> None:
    """The format asks for either a mesh or the keyword "semi-analytical"."""
    group, finest = file.create_group("computation"), max(blocks, key=lambda b: b.media.omega.real)
    group.attrs.update(
        method="multi-domain spectral method with compactified infinity",
        software=f"spectralfield={__version__}",
        keywords="semi-analytical",
        description=f"Estimated relative error: {max(b.error for b in blocks):.1e}",
    )
    if not finest.media.geometry.has_axis:
        group.attrs["method"] = "spectral elements about each body's axis, and multiple scattering"
    if finest.mesh:
        group.attrs.update(
            method="FEM: spectral elements in the meridian plane, and Fourier modes in azimuth",
            keywords="body of revolution",
        )
        group["mesh.msh"] = _gmsh(finest.mesh)
        group["mesh.msh"].attrs.update(
            unit="nm",
            description="The corners of the curved elements in the bodies' own plane y = 0, at the "
            "shortest wavelength.",
        )
        file["mesh"] = _checks.require("h5py", "hdf5").SoftLink(group["mesh.msh"].name)


def _gmsh(mesh: Quadrilaterals) -> str:
    """In Gmsh's text format 2.2, where triangles and quadrangles have the types 2 and 3."""
    nodes = [f"{i} {w.imag!r} 0 {w.real!r}" for i, w in enumerate(mesh.points.tolist(), 1)]
    elements = []
    for i, (vertices, region) in enumerate(
        zip(mesh.vertices + 1, mesh.regions + 1, strict=True), 1
    ):
        corners = dict.fromkeys(vertices.tolist())
        elements.append(" ".join(map(str, (i, len(corners) - 1, 2, region, region, *corners))))
    sections = {
        "MeshFormat": ["2.2 0 8"],
        "Nodes": [str(len(nodes)), *nodes],
        "Elements": [str(len(elements)), *elements],
    }
    return "".join(
        "\n".join([f"${name}", *lines, f"$End{name}\n"]) for name, lines in sections.items()
    )


def _words(thing: object) -> str:
    """Its repr, unless that is only an address, as text that HDF5 can hold."""
    has_repr = type(thing).__repr__ is not object.__repr__
    return _storable(repr(thing) if has_repr else type(thing).__name__)


def _storable(text: object) -> str:
    return str(text).replace("\0", "").encode(errors="replace").decode()


def _material(group: Any, material: Material, permittivity: Any, is_tensor: bool = False) -> None:
    group.attrs["name"] = _storable(getattr(material, "name", "") or _words(material))
    if reference := getattr(material, "reference", ""):
        group.attrs["reference"] = _storable(reference)
    group["relative_permittivity"] = permittivity
    group["relative_permeability"] = np.ones(np.shape(permittivity)[: -1 if is_tensor else None])
    if is_tensor:  # its diagonal, in the body's own axes
        group["relative_permittivity"].attrs.update(inner_dims=1, coordinate_system="Cartesian")


def _geometry(group: Any, layer: Layer | Body | None, geometry: Geometry, index: int) -> None:
    group.attrs["unit"], notes = "nm", []
    center, is_placed = 0.0, isinstance(layer, Body) and layer._is_placed
    if layer and (named := _shape(layer.surface)):
        group.attrs["shape"], sizes, center = named
        group.update(sizes | ({"position": [0.0, 0.0, center]} if center and not is_placed else {}))
    else:
        w = geometry.outline(index, layer.surface if layer else None, _POINTS)
        group["outline"] = np.stack([np.maximum(w.imag, 0), w.real], axis=1)
        group["outline"].attrs.update(unit="nm", columns="rho, z")
        notes += [f"{_words(layer.surface)}."] if layer else []
        notes.append("The points of its outline, turned about the z axis, lie on its surface.")
    if isinstance(layer, Body) and is_placed:
        group.update(position=layer.position + center * np.array(layer.axis), axis=layer.axis)
        notes.append("Its own origin lies at position, and its own z points along axis.")
    if index:
        notes.append(
            "Where it overlaps earlier scatterers, this one holds."
            if isinstance(layer, Body)
            else "The outer surface of a layer that surrounds the one before."
        )
    if notes:
        group.attrs["description"] = " ".join(notes)


def _shape(surface: Surface) -> tuple[str, dict[str, Any], float] | None:
    """Its name, sizes and centre, if the format has a name for it."""
    if spheroid := surface._exact_spheroid():
        axial, equatorial, center = spheroid
        if axial == equatorial:
            return "sphere", {"radius": axial}, center
        return "spheroid", {"radiusxy": equatorial, "radiusz": axial}, center
    if type(surface) is Cylinder and not surface.rounding:
        return "cylinder", {"radius": surface.radius, "height": surface.length}, surface.center
    if type(surface) is Torus:
        radii = {"radius_major": surface.major, "radius_minor": surface.minor}
        return "torus", radii, surface.center
    return None
