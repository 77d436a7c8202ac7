"""The finite-element peer, in NGSolve: curved elements of high order, and a PML.

x is ρ and y is z. Each call meshes, assembles, solves for the scattered field and takes one
observable. It makes no estimate of its error. The mesh sizes and the layers are tuned to each case.
"""

import contextlib
import itertools
import math
import os
import sys

import ngsolve as ng
from netgen import occ
from ngsolve import x, y

ng.ngsglobals.msg_level = 0


@contextlib.contextmanager
def quiet():
    """NGSolve prints a notice for each complex constant in a compiled form."""
    sys.stdout.flush()
    kept = os.dup(1)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def rectangle(width, bottom, top):
    return occ.WorkPlane().MoveTo(0, bottom).Rectangle(width, top - bottom).Face()


def half_ellipse(axial, equatorial, center=0):
    """With its poles and its equator as vertices."""
    plane = occ.WorkPlane().MoveTo(0, center)
    if axial == equatorial:
        whole = plane.Circle(axial).Face()
    else:
        whole = plane.Direction(0, 1).Ellipse(axial, equatorial).Face()
    return whole * rectangle(2 * equatorial, center - 2 * axial, center + 2 * axial)


def capsule(radius, length):
    plane = occ.WorkPlane().MoveTo(0, -length / 2).Direction(1, 0)
    return plane.Arc(radius, 90).Line(length - 2 * radius).Arc(radius, 90).Close().Face()


def disc(radius, length):
    face = rectangle(radius, 0, length)
    face.faces.maxh = 0.7 * radius
    return face


def meshed(regions, order, pole_size, corner_layers=0):
    """`regions` are faces by name. `pole_size` is that of the elements at the body's poles."""
    for name, face in regions.items():
        face.faces.name = name
    for vertex in regions["body"].vertices:
        if vertex.p.x < 1e-9:
            vertex.maxh = pole_size
        elif corner_layers:
            vertex.hpref = 1
    shape = occ.Glue(list(regions.values()))
    for edge in shape.edges:
        edge.name = "axis" if edge.center.x < 1e-9 else "other"
    geometry = occ.OCCGeometry(shape, dim=2)
    mesh = ng.Mesh(geometry.GenerateMesh(grading=0.45, curvaturesafety=1.5, segmentsperedge=0.5))
    if corner_layers:
        mesh.RefineHP(corner_layers, 0.2)
    mesh.Curve(order)
    return mesh


def solved(space, integrand, load):
    """For a symmetric form, with the interiors of the elements eliminated."""
    form = ng.BilinearForm(integrand, symmetric=True, condense=True).Assemble()
    field, rhs = ng.GridFunction(space), load.vec.CreateVector()
    rhs.data = load.vec + form.harmonic_extension_trans * load.vec
    field.vec.data = form.mat.Inverse(space.FreeDofs(True), "sparsecholesky") * rhs
    field.vec.data += form.harmonic_extension * field.vec + form.inner_solve * load.vec
    return field


def integral(density, mesh, regions, order):
    return ng.Integrate(density.Compile(), mesh, order=order, definedon=mesh.Materials(regions))


def dipole_field(k, rho, z):
    """ε E of a unit dipole at the origin and along the axis, as (ρ, z)."""
    r = ng.sqrt(rho * rho + z * z)
    direction, near = ng.CF((rho, z)) / r, (1 - 1j * k * r) / (r * r)
    along = (3 * near - k**2) * direction[1] * direction
    return ng.exp(1j * k * r) / r * (along + ng.CF((0, k**2 - near)))


@quiet()
def spheroid_rate(axial, equatorial, permittivity, wavelength, height, order, size):
    """Of a dipole on and along the axis, in vacuum. H_φ is the one unknown."""
    k = 2 * math.pi / wavelength
    start = wavelength / 4
    body, ball = half_ellipse(axial, equatorial), half_ellipse(start, start)
    body.faces.maxh = equatorial / 2.5
    regions = {"body": body, "host": ball - body, "pml": half_ellipse(2 * start, 2 * start) - ball}
    regions["pml"].faces.maxh = start / 2
    mesh = meshed(regions, order, size)
    space = ng.H1(mesh, order=order, complex=True, dirichlet="axis")
    r, slope = ng.sqrt(x**2 + y**2), 1 + (0.65 + 0.7j) * order / (k * start)
    ratio = slope + (1 - slope) * start / r

    def curl(h):
        return ng.CF((-ng.grad(h)[1], ng.grad(h)[0] + h / x))

    def stretched_curl(h):
        outward = ng.CF((x, y)) / r
        return ng.CF((curl(h) * outward / ratio, outward * ng.grad(h) / slope + h / (r * ratio)))

    u, v = space.TnT()
    inverse, field = mesh.MaterialCF({"body": 1 / permittivity}, 1), dipole_field(k, x, y - height)
    inner = (inverse * curl(u) * curl(v) - k**2 * u * v) * x
    outer = (stretched_curl(u) * stretched_curl(v) - k**2 * u * v) * x * slope * ratio**2
    integrand = inner.Compile() * ng.dx("body|host", bonus_intorder=2)
    integrand += outer.Compile() * ng.dx("pml", bonus_intorder=2)
    current = (1 - 1 / permittivity) * x * field
    load = ng.LinearForm(current * curl(v) * ng.dx("body", bonus_intorder=order)).Assemble()
    work = ng.InnerProduct(load.vec, solved(space, integrand, load).vec, conjugate=False)
    work += integral(current * field, mesh, "body", 3 * order)
    return 1 + 0.75 * work.imag / k**3


class Scene:
    """Bodies of one material in a host, perhaps over a half-space. E lies in edge elements."""

    def __init__(self, bodies, permittivities, wavelength, order, size, corner_layers=0):
        """`permittivities` are those of the bodies, the host and what is below z = 0."""
        self.omega, self.order = 2 * math.pi / wavelength, order
        self.body, self.host, self.below = permittivities
        k = self.omega * self.host**0.5
        start = (3 if self.below.real < 0 else 2) / k  # in a metal, the field must fade first
        end = start + 1.5 / k
        inner, outer = rectangle(start, -start, start), rectangle(end, -end, end)
        side = rectangle(end, -start, start) - inner
        ends = rectangle(start, -end, end) - inner
        pml, lower = occ.Glue([side, ends, outer - inner - side - ends]), rectangle(end, -end, 0)
        pml.faces.maxh = (end - start) / 3
        regions = {"body": bodies, "host": inner - bodies, "host_pml": pml}
        if self.below != self.host:
            for name, face in list(regions.items())[1:]:
                regions[name], regions[name.replace("host", "below")] = face - lower, face * lower
            regions["below"].faces.maxh = 3 / abs(self.omega * self.below**0.5)
            regions["below"].vertices.Nearest((0, 0, 0)).maxh = size
        self.mesh = meshed(regions, order, size, corner_layers)
        slope = 1 + (0.45 + 0.8j) * (order + 2) / (k * (end - start))
        self.rho = ng.IfPos(x - start, start + slope * (x - start), x)
        self.z = y + (slope - 1) * ng.IfPos(y - start, y - start, ng.IfPos(y + start, 0, y + start))
        self.slopes = ng.IfPos(x - start, slope, 1), ng.IfPos(y**2 - start**2, slope, 1)
        values = {"body": self.body, "below.*": self.below}
        self.permittivity = self.mesh.MaterialCF(values, complex(self.host))
        self.volume = self.rho * self.slopes[0] * self.slopes[1]
        self.contrast = (self.permittivity - self.host) * self.volume

    def _plain(self, vector):
        return ng.CF((vector[0] / self.slopes[0], vector[1] / self.slopes[1]))

    @quiet()
    def _scattered(self, space, fields, known, regions, bonus):
        """For a known field that the contrast of some regions scatters.

        `fields` gives curl E and E of a function of the space.
        """
        current, test = self.omega**2 * self.contrast * known, fields(space.TestFunction())[1]
        load = ng.LinearForm((current * test).Compile() * ng.dx(regions, bonus_intorder=bonus))
        return solved(space, self._form(space, fields), load.Assemble())

    def _form(self, space, fields):
        (curl, electric), (test_curl, test) = (fields(own) for own in space.TnT())
        form = curl * test_curl - self.omega**2 * self.permittivity * electric * test
        return (form * self.volume).Compile() * ng.dx(bonus_intorder=2)

    def rate(self, height):
        """Of a dipole on and along the axis, so that E has no component along φ."""
        space = ng.HCurl(self.mesh, order=self.order, complex=True)
        k, regions = (
            self.omega * self.host**0.5,
            "body|below.*" if self.below != self.host else "body",
        )

        def fields(e):
            return ng.curl(e) / (self.slopes[0] * self.slopes[1]), self._plain(e)

        known = dipole_field(k, self.rho, self.z - height) / self.host
        total = known + self._scattered(space, fields, known, regions, self.order)
        work = integral(self.contrast * known * total, self.mesh, regions, 3 * self.order)
        return 1 + 0.75 * self.host * work.imag / k**3

    def _first_order(self):
        """The space of E = (e_ρ, i e_φ, e_z) e^{iφ}, and its `fields`. The unknowns are e_φ and the
        U in (e_ρ, e_z) = grad(ρ e_φ) + ρU, which leave nothing singular on the axis.
        """
        space = ng.HCurl(self.mesh, order=self.order, complex=True)
        space *= ng.H1(self.mesh, order=self.order + 1, complex=True)

        def fields(unknowns):
            edge, node = unknowns
            u, rho = self._plain(edge), self.rho
            meridian = ng.CF((node, 0)) + rho * (self._plain(ng.grad(node)) + u)
            turning = rho * ng.curl(edge) / (self.slopes[0] * self.slopes[1]) + u[1]
            return ng.CF((u, turning)), ng.CF((meridian, node))

        return space, fields

    def extinction(self):
        """Of a wave from above."""
        (space, fields), upper, lower = self._first_order(), self.host**0.5, self.below**0.5
        phase = 1j * self.omega * upper * y
        wave = ng.exp(-phase) + (upper - lower) / (upper + lower) * ng.exp(phase)
        known = ng.CF((wave, 0, wave)) / math.sqrt(2)
        total = known + fields(self._scattered(space, fields, known, "body", 4).components)[1]
        work = integral(
            self.contrast * ng.Conj(known) * total, self.mesh, "body", 2 * self.order + 2
        )
        return 2 * math.pi * self.omega * work.imag / upper


class Device(Scene):
    """Rings and discs of rectangular section, on a stack of films."""

    def __init__(self, slabs, bodies, box, wavelength, order, per_wavelength, corner_layers):
        """`slabs` are (top, ε) from the host down, and `bodies` (inner, outer, bottom, top, ε).

        The PML begins at the (radius, bottom, top) of the `box`. Below a metal there is none.
        """
        self.omega, self.order = 2 * math.pi / wavelength, order
        (radius, low, high), depth = box, 0.6 * wavelength
        end, below = radius + depth, slabs[-1][1].real
        lowest = low - depth / below**0.5 if below > 0 else low
        parts = [
            (rectangle(b, c, d) - rectangle(a, c, d) if a else rectangle(b, c, d), e)
            for a, b, c, d, e in bodies
        ]
        tops = [high + depth, *(top for top, _ in slabs[1:]), lowest]
        cuts = [
            rectangle(radius, low, high),
            rectangle(radius, lowest, high + depth),
            rectangle(end, low, high),
        ]
        solid = occ.Glue([face for face, _ in parts])
        for (top, bottom), (_, epsilon) in zip(itertools.pairwise(tops), slabs, strict=True):
            parts.append((rectangle(end, bottom, top) - solid, epsilon))
        for i, (face, epsilon) in enumerate(parts):
            face.faces.name = f"part{i}"
            face.faces.maxh = wavelength / abs(epsilon) ** 0.5 / per_wavelength
        shape = occ.Glue(
            [*(face for face, _ in parts), *(edge for cut in cuts for edge in cut.edges)]
        )
        corners = {(rho, z) for a, b, c, d, _ in bodies for rho in (a, b) if rho for z in (c, d)}
        for corner in corners if corner_layers else ():
            shape.vertices.Nearest((*corner, 0)).hpref = 1
        geometry = occ.OCCGeometry(shape, dim=2)
        self.mesh = ng.Mesh(geometry.GenerateMesh(grading=0.7, segmentsperedge=0.5))
        if corner_layers:
            self.mesh.RefineHP(corner_layers, 0.2)
        values = {f"part{i}": complex(epsilon) for i, (_, epsilon) in enumerate(parts)}
        self.permittivity, slope = self.mesh.MaterialCF(values), 1 + 1.5j
        self.rho = ng.IfPos(x - radius, radius + slope * (x - radius), x)
        self.slopes = ng.IfPos(x - radius, slope, 1), ng.IfPos((y - low) * (y - high), slope, 1)
        self.volume = self.rho * self.slopes[0] * self.slopes[1]

    @quiet()
    def rate(self, height, index):
        """Of a dipole across the axis. Only the imaginary part of its field there converges."""
        space, fields = self._first_order()
        load = ng.LinearForm(space)
        load += space.TestFunction()[1](1e-9, height)
        field = solved(space, self._form(space, fields), load.Assemble())
        return 6 * ng.InnerProduct(load.vec, field.vec, conjugate=False).imag / (index * self.omega)
