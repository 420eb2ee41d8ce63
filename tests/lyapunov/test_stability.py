"""What is known of stability, and the modes that the ports barely touch."""

import re

import numpy as np
import oracles
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from scipy import signal

import lrbt
from lrbt import gallery, geothermal

pytestmark = pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")


def beside(system, block):
    """The system with one more block, whose first state is coupled by a millionth."""
    first = np.eye(len(block), 1) * 1e-6
    B = np.vstack([system.B, first * la.norm(system.B) * np.ones(system.n_inputs)])
    Ct = np.vstack([system.C.T, first * la.norm(system.C) * np.ones(system.n_outputs)])
    return lrbt.System(sp.block_diag([system.A, np.array(block)], "csc"), B, Ct.T)


@pytest.mark.parametrize("method", oracles.ALL_METHODS)
@pytest.mark.parametrize(
    "system",
    [gallery.heat(8), *(gallery.convection_diffusion(8, velocity=v) for v in (10, 100))],
    ids=["symmetric", "Metzler", "dissipative"],
)
def test_structure_proves_stability(system, method):
    assert lrbt.balance(system, method=method).stability == "proved"
    assert lrbt.solve_lyapunov(system.A, system.B, system.E, method=method).stability == "proved"


def test_the_storage_is_proved_stable():
    assert lrbt.balance(geothermal.Storage().discretize().system()).stability == "proved"


@pytest.mark.parametrize(
    ("method", "known"),
    [("adi", "probed"), ("sign", "all poles seen"), ("bartels-stewart", "all poles seen")],
)
def test_without_structure_the_method_vouches(method, known):
    system = gallery.penzl(50)
    assert lrbt.balance(system, method=method).stability == known
    assert lrbt.solve_lyapunov(system.A, system.B, method=method).stability == known


@pytest.mark.parametrize("method", oracles.ALL_METHODS)
@pytest.mark.parametrize("coupling", [[[-9e3, 1e4], [1e4, -9e3]], [[-9e3, -1e4], [-1e4, -9e3]]])
def test_a_fast_unstable_pole_refutes_the_proof(method, coupling):
    """Both are symmetric with a negative diagonal, and the first is a Metzler matrix too."""
    system = beside(gallery.convection_diffusion(8, velocity=0), coupling)
    with pytest.raises(lrbt.UnstableSystemError) as failure:
        lrbt.balance(system, method=method)
    assert failure.value.pole == pytest.approx(1e3)


@pytest.mark.parametrize("storage", [sp.csc_array, np.array])
@pytest.mark.parametrize("seed", range(20))
def test_a_network_is_proved_only_if_its_poles_are_stable(seed, storage):
    """Its links have both signs. One state has a leak, or a source instead."""
    rng = np.random.default_rng(seed)
    conduction = np.triu(rng.uniform(0.1, 1, (6, 6)), 1)
    transport = conduction * rng.uniform(-5, 5, (6, 6))
    A = conduction + conduction.T + transport - transport.T
    leak = [1.0, -3.0][seed % 2]
    A -= np.diag((conduction + conduction.T).sum(axis=1) + leak * np.eye(6)[0])
    system = lrbt.System(storage(A), np.ones(6), np.ones(6))
    if la.eigvals(A).real.max() < 0:
        assert (lrbt.balance(system).stability == "proved") == (leak > 0)
    else:
        with pytest.raises(lrbt.UnstableSystemError):
            lrbt.balance(system)


def test_a_faint_resonance_is_found():
    system = beside(gallery.convection_diffusion(70), [[-1e-6, 1000], [-1000, -1e-6]])
    rom = lrbt.reduce(system, order=14)
    points = 1j * (1000 + np.array([-1e-6, 0, 1e-6]))
    assert oracles.peak(system.transfer(points) - rom.transfer(points)) <= rom.error_bound
    assert abs(la.eigvals(rom.A) - 1000j).min() < 1e-3


def test_a_faint_unstable_pair_is_found():
    system = beside(gallery.convection_diffusion(70), [[3, 300], [-300, 3]])
    with pytest.raises(lrbt.UnstableSystemError) as failure:
        lrbt.balance(system)
    assert failure.value.pole == pytest.approx(3 + 300j)


@pytest.mark.parametrize("method", oracles.ALL_METHODS)
def test_poles_that_are_zero_up_to_rounding(data, method):
    contents = scipy.io.loadmat(data / "exports" / "modelica" / "borehole.mat")
    with pytest.raises(lrbt.UnstableSystemError) as failure:
        lrbt.balance(lrbt.System(*(contents[name] for name in "ABCD")), method=method)
    assert abs(failure.value.pole) < 1e-12


@pytest.mark.parametrize(
    ("cells", "velocity", "growth"), [(12, 0, 3.9), (12, 80, 5), (30, 0, 3.9), (30, 80, 3.9)]
)
@pytest.mark.slow
def test_the_advised_offset_works(cells, velocity, growth):
    flow = gallery.convection_diffusion(cells, velocity=velocity)
    system = lrbt.System(flow.A + growth * cells**2 * sp.eye_array(flow.order), flow.B, flow.C)
    with pytest.raises(lrbt.UnstableSystemError) as failure:
        lrbt.balance(system)
    offset = float(re.search(r"offset=(\S+) is right of every pole", str(failure.value))[1])
    assert lrbt.balance(system, offset=offset).rank > 0


@pytest.mark.parametrize("method", oracles.ALL_METHODS)
def test_poles_that_rounding_cannot_place_are_not_called_unstable(method):
    design = signal.butter(49, 1, analog=True)
    with pytest.raises(lrbt.ConvergenceError, match="coordinates are too ill-conditioned"):
        lrbt.balance(lrbt.System(*signal.tf2ss(*design)), method=method)


@pytest.mark.parametrize("method", oracles.ALL_METHODS)
def test_a_narrow_band_in_companion_form_blames_the_coordinates(method):
    design = signal.butter(6, [0.99, 1.01], "bandpass", analog=True)
    with pytest.raises(lrbt.ConvergenceError, match="coordinates are too ill-conditioned"):
        lrbt.balance(lrbt.System(*signal.tf2ss(*design)), method=method)
