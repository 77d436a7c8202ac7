"""T-matrix files in treams. It needs an older scipy, and so an environment of its own."""

import numpy as np
import pytest
import treams
import treams.io
from helpers import body, miss, particle, spheroid, unit

import spectralfield as sf

pytestmark = pytest.mark.filterwarnings("ignore:::treams")


@pytest.mark.parametrize(
    ("wavelength", "surface"),
    [
        (600.0, sf.Revolution(lambda theta: 40 + 4 * np.cos(theta) ** 3)),
        ([700.0, 600.0], spheroid(60, 30, 10)),
    ],
)
def test_treams_reads_the_file_and_finds_the_same_cross_sections(tmp_path, wavelength, surface):
    problem = particle((surface, -9 + 1j), host=1.77)
    problem.t_matrix(wavelength=wavelength).save(tmp_path / "rod.tmat.h5")
    loaded = treams.io.load_hdf5(str(tmp_path / "rod.tmat.h5"))
    loaded = loaded if np.ndim(wavelength) == 0 else loaded[1]
    wave, k0 = sf.PlaneWave(0.7, 0.4, (1, 0.5j)), 2 * np.pi / 600
    direction = [np.sin(0.7) * np.cos(0.4), np.sin(0.7) * np.sin(0.4), np.cos(0.7)]
    amplitude = wave.free_field(np.zeros(3), k0, 1.77)[0]
    incident = treams.plane_wave(
        direction, amplitude.tolist(), k0=k0, material=loaded.material, poltype="parity"
    )
    scattering, extinction = loaded.xs(incident)
    expected = problem.assemble(wavelength=600).solve(wave).cross_sections()
    assert miss(scattering, expected.scattering) < 1e-10
    assert miss(extinction, expected.extinction) < 1e-10


def test_a_cluster_of_spheres_and_a_tilted_spheroid_is_that_of_treams(tmp_path):
    places = np.array([(0, 0, 0), (90, 10, 20), (20, -95, -30.0)])
    egg, wave = spheroid(30, 20), sf.PlaneWave(0.7, 0.4, (1, 0.5j))
    particle((egg, 6 + 0.2j)).t_matrix(wavelength=600, degree=12).save(tmp_path / "egg.tmat.h5")
    parts = [treams.io.load_hdf5(str(tmp_path / "egg.tmat.h5")).rotate(0.5, 1.1, 0)]
    k0 = parts[0].k0
    for radius, permittivity in (25, -9 + 1j), (30, 12.0):
        sphere = treams.TMatrix.sphere(12, k0, radius, [treams.Material(permittivity), 1])
        parts.append(sphere.changepoltype("parity"))
    coupled = treams.TMatrix.cluster(parts, places).interaction.solve()
    amplitude = wave.free_field(np.zeros(3), k0, 1.0)[0].tolist()
    incident = treams.plane_wave(
        unit(0.7, 0.4).tolist(), amplitude, k0=k0, material=coupled.material, poltype="parity"
    )
    expected = coupled.xs(incident.expand(coupled.basis))
    bodies = [
        body(egg, 6 + 0.2j, places[0], unit(1.1, 0.5)),
        body(25, -9 + 1j, places[1]),
        body(30, 12.0, places[2]),
    ]
    solution = sf.Problem.scene(bodies, wave).solve(wavelength=600)
    found = solution.cross_sections()
    assert miss([found.scattering, found.extinction], expected) < solution.error <= 1e-6
