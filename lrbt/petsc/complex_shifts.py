"""Solves at a frequency, from solves with a real shift, since PETSc's numbers are real here."""

import functools
from collections.abc import Callable

import numpy as np

from lrbt.errors import ConvergenceError
from lrbt.linalg.matrices import Array
from lrbt.solvers.space import Space

#: Conduction takes about five steps. Each keeps six long vectors.
_MOST_STEPS = 40


def complex_solve(space: Space, shift: complex, load: Array, accuracy: float) -> Array:
    """``(A + shift·E)⁻¹ load``, by conjugate residuals with the preconditioner A − |shift|·E.

    For a symmetric pencil, that puts all eigenvalues on the line from 1 to ±i, on any mesh.
    """

    def parts(x: Array) -> Array:
        return np.column_stack([x.real, x.imag])

    def applied(operator: Callable[[Array], Array], x: Array) -> Array:
        return np.asarray(operator(parts(x)) @ [1, 1j])

    def dot(x: Array, y: Array) -> complex:
        return complex([1, -1j] @ space.inner(parts(x), parts(y)) @ [1, 1j])

    precondition = functools.partial(space.solve, -abs(shift), accuracy=accuracy / 3)
    x, error = np.zeros_like(load), applied(precondition, load)
    residual, first = load.copy(), abs(dot(error, load))
    steps: list[Array] = []
    while abs(dot(error, residual)) > accuracy**2 * first:
        if len(steps) == _MOST_STEPS:
            raise ConvergenceError(f"The final check does not converge at {abs(shift):.3g} rad/s.")
        image = applied(space.apply_A, error) + shift * applied(space.apply_E, error)
        step = np.array([error, image, applied(precondition, image)])
        for earlier in steps:
            step -= dot(earlier[2], step[1]) / dot(earlier[2], earlier[1]) * earlier
        steps.append(step)
        length = dot(step[2], residual) / dot(step[2], step[1])
        x, residual, error = (
            x + length * step[0],
            residual - length * step[1],
            error - length * step[2],
        )
    return x
