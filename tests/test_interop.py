import subprocess
import sys

import control
import numpy as np
import pytest
import scipy.sparse as sp
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.parameters.functionals import ProjectionParameterFunctional
from scipy import signal

import lrbt
from lrbt.interop import as_system, to_control, to_pymor, to_scipy

S = 0.3 + 2j


def random_matrices(seed):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 6, 3)
    A, E = rng.normal(size=(2, n, n)) / 5 + [-2 * np.eye(n), np.eye(n)]
    return A, rng.normal(size=(n, m)), rng.normal(size=(p, n)), rng.normal(size=(p, m)), E


@pytest.mark.parametrize("seed", range(8))
def test_conversions_keep_the_transfer_function(seed):
    A, B, C, D, E = random_matrices(seed)
    G = C @ np.linalg.solve(S * E - A, B) + D
    storage = sp.csc_array if seed % 2 else np.asarray
    system = lrbt.System(storage(A), B, C, D, storage(E))
    assert as_system(system) is system
    np.testing.assert_allclose(to_pymor(system).transfer_function.eval_tf(S), G)
    np.testing.assert_allclose(to_control(system)(S, squeeze=False), G)
    for convert in (to_pymor, to_control, to_scipy):
        np.testing.assert_allclose(as_system(convert(system)).transfer(S), G)
    assert sp.issparse(as_system(to_pymor(system)).A) == sp.issparse(system.A)


def test_converted_models_own_their_matrices():
    system = lrbt.System(-1, 1, 1)
    for A in (to_scipy(system).A, to_control(system).A, to_pymor(system).A.matrix):
        assert not np.shares_memory(A, system.A)


def test_transfer_functions():
    numerators = [[[1, 2], [3]], [[0], [2, 1, 5]]]
    denominators = [[[1, 3, 2], [4]], [[1], [2, 1, 7]]]
    model = control.tf(numerators, denominators)
    np.testing.assert_allclose(as_system(model).transfer(S), model(S))
    for model, G in [
        (signal.lti([[0, 1], [3, 2]], [2, 4]), np.array([[1], [3 * S + 2]]) / (2 * S + 4)),
        (signal.lti([-1], [-2 + 1j, -2 - 1j], 3), 3 * (S + 1) / ((S + 2) ** 2 + 1)),
        (signal.lti([], [-2], 1e-20), 1e-20 / (S + 2)),
        (control.tf([1e-20, 1e-20], [1, 3, 5]), 1e-20 * (S + 1) / (S**2 + 3 * S + 5)),
    ]:
        np.testing.assert_allclose(as_system(model).transfer(S), G)


def pymor_model(**options):
    return LTIModel.from_matrices(-np.eye(1), np.eye(1), np.eye(1), **options)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (pymor_model(sampling_time=0.1), "discrete time"),
        (control.ss(0.5, 1, 1, 0, dt=True), "discrete time"),
        (control.tf([1], [1, 0.5], 0.1), "discrete time"),
        (signal.dlti([1], [1, 0.5]), "discrete time"),
        (pymor_model().with_(A=pymor_model().A * ProjectionParameterFunctional("k")), "parametric"),
        (SecondOrderModel.from_matrices(*[np.eye(1)] * 5), "to_lti"),
        (control.tf([1, 0, 0], [1, 1]), "more zeros than poles"),
        (control.tf([2], [1]), "constant"),
        ("model.mat", "lrbt.load"),
        ((np.eye(1),) * 3, "lrbt.System"),
    ],
)
def test_refusals(model, cause):
    with pytest.raises(lrbt.InputError, match=cause):
        as_system(model)


@pytest.mark.parametrize("convert", [to_control, to_scipy])
def test_dense_packages_get_no_singular_E_and_no_huge_system(convert):
    for E in (np.diag([1, 0]), [[0.1, 0.3], [0.7, 2.1]]):
        with pytest.raises(lrbt.InputError, match="E is singular"):
            convert(lrbt.System(-np.eye(2), [1, 1], [1, 1], E=E))
    ones = np.ones(100_000)
    with pytest.raises(lrbt.InputError, match="too many"):
        convert(lrbt.System(sp.diags_array(-ones), ones, ones))


def test_no_other_package_is_imported():
    script = """
import sys, lrbt.interop, lrbt.io, lrbt.plot, lrbt.validation
try:
    lrbt.interop.as_system(None)
except lrbt.InputError:
    print({"pymor", "control", "scipy.signal", "matplotlib", "h5py"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_lrbts_own_objects_get_their_remedy():
    model = lrbt.geothermal.Storage().discretize(4, 6)
    with pytest.raises(lrbt.InputError, match=r"\.system\(\)"):
        as_system(model)
    with pytest.raises(lrbt.InputError, match=r"\.truncate\(\)"):
        as_system(lrbt.balance(model.system()))
