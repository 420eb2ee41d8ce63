"""Products with extra digits, against rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from lrbt.linalg.compensated import product

exact = np.frompyfunc(Fraction, 1, 1)


@pytest.mark.parametrize("storage", [np.array, sp.csc_array, sp.csr_array])
def test_a_chain_of_products_has_twenty_digits(storage):
    X, Y, Z = np.random.default_rng(0).standard_normal((3, 12, 12))
    X[3] = 0
    head, tail = product(product(storage(X), Y), Z)
    true = exact(X) @ exact(Y) @ exact(Z)
    assert abs(exact(head) + exact(tail) - true).max() < 1e-20 * abs(true).max()
