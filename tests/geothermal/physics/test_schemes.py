"""Each scheme against closed forms of the heat equation, and against the other."""

import numpy as np
import pytest

from lrbt.geothermal import Storage

S = 2e-6  # a point in the Laplace domain, in 1/s, at which heat gets across the storage


def layered_wall(storage):
    """With the pump off: the mean fluid and bottom temperature per unit of ground temperature.

    Nothing varies in x, and in each layer ``s ρc Q = κ Q''`` has hyperbolic solutions.
    """
    medium = storage.medium_conductivity, storage.medium_density * storage.medium_heat_capacity
    fluid = storage.fluid_conductivity, storage.fluid_density * storage.fluid_heat_capacity
    pipe = storage.pipe_diameter
    soil = (storage.height - pipe) / 2
    value, flux, fluxes = 1.0, 0.0, []  # from the insulated top downwards
    for (conductivity, capacity), thickness in [(medium, soil), (fluid, pipe), (medium, soil)]:
        k = np.sqrt(S * capacity / conductivity)
        cosh, sinh = np.cosh(k * thickness), np.sinh(k * thickness)
        value, flux = (
            value * cosh + flux * sinh / (k * conductivity),
            flux * cosh + value * sinh * k * conductivity,
        )
        fluxes.append(flux)
    in_fluid = (fluxes[1] - fluxes[0]) / (S * fluid[1] * pipe)
    return np.array([in_fluid, value]) / (value + flux / storage.heat_transfer)


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


@pytest.mark.parametrize(("scheme", "expected"), [("conservative", 2), ("paper", 1)])
def test_order_of_convergence_across_the_layers(scheme, expected):
    storage = Storage(pipe_diameter=0.2)
    errors = []
    for ny in (80, 160, 320):
        system = storage.discretize(3, ny, scheme=scheme).system(["fluid", "bottom"], pump=False)
        errors.append(abs(system.transfer(S)[:, 1] - layered_wall(storage)))
    assert orders(errors) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("scheme", ["conservative", "paper"])
def test_first_order_of_convergence_along_the_pipe(scheme):
    # Without conduction, and with soil that takes no heat, the pipe delays by width / velocity.
    storage = Storage(medium_conductivity=1e-12, fluid_conductivity=1e-12, medium_density=1e-6)
    s = 1e-3
    delayed = np.exp(-s * storage.width / storage.velocity)
    errors = [
        abs(storage.discretize(nx, 6, scheme=scheme).system("outlet").transfer(s)[0, 0] - delayed)
        for nx in (50, 100, 200)
    ]
    assert orders(errors) == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_both_schemes_tend_to_one_limit():
    storage = Storage(pipe_diameter=0.1, velocity=1e-3)

    def gap(k):
        first, second = (
            storage.discretize(10 * k, 40 * k, scheme=scheme).system().transfer(S)
            for scheme in ("conservative", "paper")
        )
        return first - second

    coarse, medium, fine = gap(4), gap(8), gap(16)
    assert orders([abs(g).max() for g in (coarse, medium, fine)]) == pytest.approx(1, abs=0.1)
    assert abs(2 * fine - medium).max() < 0.1 * abs(fine).max() < 1e-3
