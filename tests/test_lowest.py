"""One short use of each dependency, which is also run on the lowest versions that are allowed."""

from pathlib import Path

import matplotlib.figure
import numpy as np
import pytest
import scipy
import threadpoolctl
from helpers import SILVER, particle, scene, substrate

import spectralfield as sf
from spectralfield._numerics.threads import one_thread


def test_a_spectrum_by_workers_is_plotted_and_converted():
    ball = particle((20, SILVER), source=sf.PlaneWave())
    spectrum = ball.spectrum(wavelength=[500, 550], workers=2, progress=True)
    assert spectrum["extinction"][0] == pytest.approx(
        ball.solve(wavelength=500).cross_sections().extinction
    )
    assert spectrum.to_xarray()["extinction"].shape == (2,)
    assert sf.plot.spectrum(spectrum, ax=matplotlib.figure.Figure().subplots()).lines


def test_a_mode_on_a_substrate_in_a_material_from_a_file(tmp_path):
    rows = "".join(f"        {um:.2f} 3.5 0.001\n" for um in np.linspace(0.5, 0.9, 9))
    (path := tmp_path / "silicon.yml").write_text(
        f"DATA:\n  - type: tabulated nk\n    data: |\n{rows}"
    )
    ball = scene((sf.Sphere(90, 100), sf.read_material(path)), substrate=substrate(1.1))
    (mode,) = ball.resonances(wavelength=(600, 700), tol=1e-3)
    assert mode.wavelength == pytest.approx(2 * np.pi * 90 / 0.8547, rel=2e-3)


def test_threadpoolctl_sees_the_library_whose_threads_are_limited():
    def counts():
        pools = threadpoolctl.threadpool_info()
        return [pool["num_threads"] for pool in pools if "scipy.libs" in pool["filepath"]]

    if not (Path(scipy.__file__).parents[1] / "scipy.libs").is_dir():
        pytest.skip("This scipy has no BLAS of its own.")
    with threadpoolctl.threadpool_limits(2), one_thread:
        assert counts() == [1]
