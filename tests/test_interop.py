import subprocess
import sys
from types import SimpleNamespace

import control
import numpy as np
import pytest
import scipy.sparse as sp
from exact import Rational
from pymor.models.iosys import LTIModel, PHLTIModel, SecondOrderModel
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


def assert_values(model, expected):
    hsv = lrbt.balance(model).hsv
    hsv = np.pad(hsv, (0, len(expected) - len(hsv)))
    np.testing.assert_allclose(hsv, expected, rtol=0, atol=1e-8 * expected[0])


@pytest.mark.parametrize(("order", "band"), [(6, [0.99, 1.01]), (8, [99, 101]), (8, [1e-2, 1e2])])
def test_a_band_pass_has_each_value_of_its_prototype_twice(order, band):
    roots = signal.butter(order, band, "bandpass", analog=True, output="zpk")
    assert_values(signal.lti(*roots), np.repeat(Rational.of_roots(*signal.buttap(order)).hsv(), 2))


@pytest.mark.parametrize("output", ["zpk", "ba"])
@pytest.mark.parametrize("cutoff", [0.2, 6.28e9])
def test_the_unit_of_frequency_does_not_matter(cutoff, output):
    model = signal.lti(*signal.butter(16, cutoff, analog=True, output=output))
    assert_values(model, Rational.of_roots(*signal.buttap(16)).hsv())


@pytest.mark.parametrize("roots", [signal.ellipap(16, 1, 60), signal.cheb1ap(40, 1)])
def test_sharp_filters_keep_their_values_and_their_bound(roots):
    exact = Rational.of_roots(*roots)
    assert_values(signal.lti(*roots), exact.hsv())
    reduced = lrbt.reduce(signal.lti(*roots), int(np.diff(exact.hsv()).argmin()) + 1)
    points = 1j * abs(roots[1].imag)
    errors = reduced.transfer(points).ravel() - [exact(s) for s in points]
    assert abs(errors).max() <= reduced.error_bound


def test_coefficients_are_realized_as_they_stand():
    b, a = signal.butter(6, [0.99, 1.01], "bandpass", analog=True)
    balancing = lrbt.balance(control.tf(b, a))
    A, _, C, D = signal.tf2ss(b, a)
    exact, points = Rational.of_companion(A, C, D), 1j * np.linspace(0.98, 1.02, 9)
    response = balancing.truncate(12).transfer(points).ravel()
    np.testing.assert_allclose(response, [exact(s) for s in points], rtol=0, atol=1e-10)


def random_roots(rng, count):
    upper = np.array([1, 1j]) @ rng.normal(size=(2, rng.integers(count // 2 + 1)))
    real = rng.normal(size=count - 2 * len(upper)).round(1)
    return rng.permutation(np.concatenate([upper, upper.conj(), real]))


@pytest.mark.parametrize("seed", range(40))
def test_any_roots_and_coefficients_keep_the_transfer_function(seed):
    rng = np.random.default_rng(seed)
    order, unit = rng.integers(1, 9), 10 ** rng.uniform(-9, 9)
    zeros, poles = (unit * random_roots(rng, count) for count in (rng.integers(order + 1), order))
    if seed % 2:
        poles = poles - 2 * poles.real.max(initial=0) - unit
    G = -3 * np.prod(unit * S - zeros) / np.prod(unit * S - poles)
    for model in signal.lti(zeros, poles, -3), control.tf(-3 * np.poly(zeros), np.poly(poles)):
        np.testing.assert_allclose(as_system(model).transfer(unit * S), G, rtol=1e-10)


@pytest.mark.parametrize("gain", [1, [2, -3]])
def test_each_row_of_zeros_is_an_output(gain):
    zeros, poles = np.array([[-1, -2], [-3, -4]]), np.array([-1.5, -2.5, -5])
    G = np.prod(S - zeros, axis=1) * gain / np.prod(S - poles)
    response = as_system(signal.ZerosPolesGain(zeros, poles, gain)).transfer(S)
    np.testing.assert_allclose(response, G[:, None], strict=True)


def test_a_port_hamiltonian_model():
    J, R, G, Q = (
        np.array([[0.0, 1], [-1, 0]]),
        np.diag([1.0, 2]),
        np.ones((2, 1)),
        np.diag([3.0, 4]),
    )
    response = as_system(PHLTIModel.from_matrices(J, R, G, Q=Q)).transfer(S)
    np.testing.assert_allclose(response, G.T @ Q @ np.linalg.solve(S * np.eye(2) - (J - R) @ Q, G))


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
        (SimpleNamespace(to_lti=None), "to_lti"),
        (control.tf([1, 0, 0], [1, 1]), "more zeros than poles"),
        (control.tf([2], [1]), "constant"),
        (signal.lti([], [], 2), "constant"),
        (signal.lti([-1, -2], [-3], 1), "more zeros than poles"),
        (signal.lti([], [-1 + 1j, -1 - 2j], 1), "without its conjugate"),
        (signal.lti([1j], [-1, -2], 1), "without its conjugate"),
        (signal.lti([], [np.nan], 1), "NaN"),
        (signal.lti([], [-1], 1j), "complex"),
        (signal.lti([], [[-1], [-2]], 1), "flat list"),
        (signal.lti([[1], [2]], [-1], [1, 2, 3]), "3 gains"),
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


@pytest.mark.parametrize("kind", ["structure", "with feedthrough", "first order", "Hamiltonian"])
def test_the_advice_for_a_parametric_model_works(kind):
    k, one = ProjectionParameterFunctional("k"), np.eye(1)
    D = one if kind == "with feedthrough" else None
    model = SecondOrderModel.from_matrices(one, 3 * one, one, one, one, 2 * one, D)
    model = model.with_(K=model.K * k)
    if kind == "first order":
        model = model.to_lti()
    if kind == "Hamiltonian":
        model = PHLTIModel.from_matrices(0 * one, one, one)
        model = model.with_(R=model.R * k)
    with pytest.raises(lrbt.InputError, match="parametric") as refusal:
        lrbt.balance(model)
    names = {"lrbt": lrbt, "model": model, "values": [5.0]}
    exec(str(refusal.value).partition("first: ")[2], names)
    expected = model.transfer_function.eval_tf(2j, mu=names["mu"])
    assert names["system"].transfer(2j) == pytest.approx(expected)
    assert isinstance(names["system"], lrbt.SecondOrderSystem) == (kind == "structure")
