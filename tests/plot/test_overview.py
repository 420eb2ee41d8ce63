"""The figure of ``lrbt reduce --plot``, against closed forms."""

import numpy as np
import pytest

import lrbt
from lrbt.plot.overview import Comparison, overview


@pytest.mark.parametrize("first", [-1.0, 0.5])
@pytest.mark.parametrize("is_measured", [True, False])
def test_the_full_model_is_drawn_beside_the_reduced_one(first, is_measured):
    poles = np.array([first, -3, -20])
    system = lrbt.System(np.diag(poles), np.ones(3), np.ones(3), output_names=["_$"])
    balancing = lrbt.balance(system, unstable="keep", input_scale=[5])
    rom = balancing.truncate(2)
    reference = Comparison(system, lrbt.peak_error(system, rom), "full model")
    if not is_measured:
        reference = Comparison.standing_in(balancing.truncate(3), rom)
    gain, step = (ax.lines for ax in overview(balancing, rom, reference).axes[:2])

    w, t = gain[0].get_xdata()[:, None], step[1].get_xdata()[:, None]
    np.testing.assert_allclose(gain[0].get_ydata(), abs((5 / (1j * w - poles)).sum(axis=1)))
    np.testing.assert_allclose(step[1].get_ydata(), (5 * np.expm1(poles * t) / poles).sum(axis=1))
    assert 2 < abs(first) * t.max() < 8
    assert 1e-6 < abs(step[0].get_ydata() - step[1].get_ydata()).max() < 2 * rom.error_bound


@pytest.mark.parametrize("order", [2, 3])
def test_a_free_mass_is_drawn(order):
    A = np.array([[0, 1, 0], [0, 0, 0], [0, 0, -1]])[:order, :order]
    balancing = lrbt.balance(
        lrbt.System(A, [0, 1, 1][:order], [1, 0, 0.5][:order]), unstable="keep"
    )
    t, y = overview(balancing, balancing.truncate(order), None).axes[1].lines[0].get_data()
    np.testing.assert_allclose(y, t**2 / 2 - (order - 2) * np.expm1(-t) / 2, atol=1e-9)
