"""Balancing through a projection that the caller has made."""

import numpy as np
import oracles
import pytest

import lrbt
from lrbt.balancing.projected import balance_projected


def test_the_result_is_the_large_systems():
    system = oracles.random_system(0, n=12, mass=True)
    V, W = np.random.default_rng(0).standard_normal((2, 12, 12))
    A, E = (W.T @ (M @ V) for M in (system.A, system.E))
    small = lrbt.System(A, W.T @ system.B, system.C @ V, system.D, E)
    balancing = balance_projected(small, V, W, E=system.E, error=0.25, stability="probed")
    rom, plain = balancing.truncate(4), lrbt.reduce(system, 4)
    assert (balancing.method, balancing.stability) == ("krylov", "probed")
    assert rom.error_bound == pytest.approx(plain.error_bound + 0.25)
    assert balancing.order_for(error=1.001 * rom.error_bound) == 4
    assert rom.V @ rom.projector == pytest.approx(plain.V @ plain.projector, abs=1e-7)
    with pytest.raises(lrbt.InputError, match="cannot be reached"):
        balancing.truncate(error=0.2)
