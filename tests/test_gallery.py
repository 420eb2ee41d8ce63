import numpy as np
import oracles
import pytest
import scipy.linalg as la

from lrbt import gallery


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_heat_has_the_slowest_pole_of_the_continuum(dimensions):
    system = gallery.heat(8, dimensions=dimensions)
    slowest = la.eigvalsh(system.A.toarray(), system.E.toarray())[-1]
    assert system.order == 7**dimensions
    assert slowest == pytest.approx(-dimensions * np.pi**2, rel=0.02)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_convection_shifts_the_slowest_pole(dimensions):
    system = gallery.convection_diffusion(9, dimensions=dimensions, velocity=3)
    expected = -sum(np.pi**2 + (3 / axis) ** 2 / 4 for axis in range(1, dimensions + 1))
    assert la.eigvals(system.A.toarray()).real.max() == pytest.approx(expected, rel=0.02)


def test_penzl_in_closed_form():
    s = 150j
    resonances = sum(200 * (s + 1) / ((s + 1) ** 2 + w**2) for w in (100, 200, 400))
    expected = resonances + (1 / (s + np.arange(1, 1001))).sum()
    assert gallery.penzl().transfer(s) == pytest.approx(expected)


def test_chain_damping_and_compliance():
    system = gallery.mass_spring_chain(20, damping=0.01)
    poles = la.eigvals(system.A.toarray())
    assert (-poles.real / abs(poles)).max() == pytest.approx(0.01)
    assert oracles.response(system, [0]) == pytest.approx(1 / 21)
