import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
from scipy import signal

import lrbt
from lrbt import gallery, plot


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def system():
    return gallery.heat(6)


@pytest.fixture(scope="module")
def balancing(system):
    return lrbt.balance(system, method="adi")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_singular_values_from_each_source_share_the_given_axes(balancing):
    _, ax = plt.subplots()
    for name, source in [("a", balancing), ("b", balancing.truncate(2)), ("c", balancing.hsv)]:
        assert plot.singular_values(source, ax=ax, label=name) is ax
        drawn = ax.lines[-1].get_ydata()[: balancing.rank]
        np.testing.assert_array_equal(drawn, balancing.hsv[: balancing.rank])
    assert (legend(ax), ax.get_yscale()) == (["a", "b", "c"], "log")


def test_criterion(balancing):
    orders, shares = plot.criterion(balancing).lines[0].get_data()
    expected = np.cumsum(balancing.hsv) / balancing.hsv.sum()
    np.testing.assert_allclose(shares, expected[np.array(orders) - 1], rtol=1e-6)
    assert shares[-2] < 0.999 <= shares[-1]


def test_criterion_reaches_and_marks_an_order(balancing):
    order = balancing.order_for(energy=0.999) + 1
    curve, mark = plot.criterion(balancing, order=order).lines
    assert curve.get_xdata()[-1] == mark.get_xdata()[0] == order
    with pytest.raises(lrbt.InputError, match="rank"):
        plot.criterion(balancing, order=balancing.rank + 1)


def test_convergence(system, balancing):
    ax = plot.convergence(balancing)
    assert legend(ax) == ["controllability", "observability"]
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), balancing.observability.history)
    direct = lrbt.solve_lyapunov(system.A, system.B, system.E, method="bartels-stewart")
    assert plot.convergence(direct).lines[0].get_ydata()[-1] < 1e-10


def test_bode_agrees_with_scipy_and_hits_the_resonance():
    model = signal.lti([1], np.polymul([1, 2e-4, 1], [1, 1]))
    omega, gain = plot.bode(model).lines[0].get_data()
    _, decibels, degrees = signal.bode(model, omega)
    np.testing.assert_allclose(gain, 10 ** (decibels / 20))
    np.testing.assert_allclose(plot.bode(model, omega, phase=True).lines[0].get_ydata(), degrees)
    assert gain.max() == pytest.approx(5000 / np.sqrt(2), rel=1e-3)


def test_bode_of_several_channels():
    system = lrbt.System(-1, [[3, 4]], 1)
    for channel, gain in [(None, 5), ((0, 0), 3), ((0, 1), 4)]:
        drawn = plot.bode(system, [1], channel=channel).lines[0].get_ydata()
        assert drawn == pytest.approx(gain / np.sqrt(2))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_bode_spans_the_poles_of_a_large_system(unit):
    poles, ones = unit * np.geomspace(1, 1e4, 600), np.ones(600)
    omega = plot.bode(lrbt.System(sp.diags_array(-poles), ones, ones)).lines[0].get_xdata()
    np.testing.assert_allclose(omega[[0, -1]], [unit / 10, unit * 1e5], rtol=0.5)


def test_bode_closes_in_on_the_resonances_of_a_large_system():
    system = gallery.penzl()
    omega, gain = plot.bode(system).lines[0].get_data()
    for resonance in (100, 200, 400):
        peak = abs(system.transfer(1j * resonance)).item()
        assert gain[abs(omega - resonance) < 10].max() == pytest.approx(peak, rel=0.05)


def test_error_lies_below_its_bound(system, balancing):
    rom = balancing.truncate(3)
    ax = plot.error(system, rom)
    omega, errors = ax.lines[0].get_data()
    difference = system.transfer(1j * omega) - rom.transfer(1j * omega)
    np.testing.assert_allclose(errors, np.linalg.norm(difference, 2, axis=(1, 2)), rtol=1e-6)
    assert errors.max() <= ax.lines[1].get_ydata()[0] == rom.error_bound


def test_refusals(system):
    wide = lrbt.System(-1, [[3, 4]], 1)
    for draw, cause in [
        (lambda: plot.bode(wide, phase=True), "channel="),
        (lambda: plot.bode(wide, channel=(1, 0)), "counted from 0"),
        (lambda: plot.bode(wide, [0, 1]), "positive"),
        (lambda: plot.error(system, system), "reduced"),
        (lambda: plot.convergence(system), "result of balance"),
        (lambda: plot.singular_values([]), "no positive"),
    ]:
        with pytest.raises(lrbt.InputError, match=cause):
            draw()
    assert not plt.get_fignums()
