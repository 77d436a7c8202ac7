"""Pickles of earlier releases load, and new ones name public paths alone."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from helpers import miss, particle

import spectralfield as sf


@pytest.fixture(scope="module")
def stored():
    """Written by the first release, with the scattered field of each problem at one point."""
    return pickle.loads((Path(__file__).parent / "data" / "format_1.pickle").read_bytes())


def test_pickles_of_the_first_release_load_whole(stored):
    for problem, field in zip(stored["problems"], stored["fields"], strict=True):
        found = problem.solve(wavelength=600, tol=1e-8).electric([3, 4, 25], "scattered")
        assert miss(found, field) < 1e-7
    again = stored["problems"][0].spectrum(wavelength=[500, 600])
    assert stored["spectrum"]["extinction"] == pytest.approx(again["extinction"], rel=1e-10)
    assert stored["spectrum"].unit("extinction") == "nm^2"
    assert stored["others"][:2] == [sf.TwistOperator(), sf.TwistMatching()]


def test_new_pickles_name_public_modules(stored):
    conductor = particle(
        (1, sf.materials.perfect_conductor), (2, 3), matching=[None, sf.Sheet(0.1)]
    )
    payload = pickle.dumps([stored, conductor, sf.Impedance(np.sqrt), sf.spectral.Chebyshev(4)])
    texts = {text for _, text, _ in pickletools.genops(payload) if isinstance(text, str)}
    modules = {text for text in texts if text.startswith("spectralfield")}
    assert len(modules) > 8 and [name for name in modules if "._" in name] == []
    assert pickle.loads(payload)[1] == conductor


@pytest.mark.parametrize("below", [None, sf.Substrate(sf.Constant(2.25))])
@pytest.mark.parametrize("shape", [sf.Sphere(2000), sf.Cylinder(radius=20, length=30)])
def test_a_system_pickles_with_its_factors(shape, below):
    shape = shape if below is None else sf.Cylinder(radius=20, length=30)
    problem = sf.Problem.scene([sf.Body(shape, sf.Constant(2))], sf.PlaneWave(3), substrate=below)
    system = problem.assemble(wavelength=600, tol=1e-4)
    first = system.solve().cross_sections().extinction
    again = pickle.loads(pickle.dumps(system)).solve().cross_sections().extinction
    assert again == pytest.approx(first, rel=1e-10)
