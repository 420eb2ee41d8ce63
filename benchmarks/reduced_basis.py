"""pyMOR's reduced-basis method on a board with film coefficients, set up as well as we know.

Its weak greedy runs on the Laplace transform, with a real s and the source as further parameters.
The residual is measured in the energy of a middling cooling, and scaled so that it follows the
relative error. pyMOR's own sparse solvers take tens of seconds on a 3-D mesh, so it gets lrbt's.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np
from pymor.algorithms.greedy import rb_greedy
from pymor.core.logger import set_log_levels
from pymor.models.basic import StationaryModel
from pymor.operators.constructions import LincombOperator, VectorOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional as Component
from pymor.reductors.coercive import CoerciveRBReductor
from pymor.solvers.interface import Solver

import lrbt

#: The film coefficient in W/(m² K) and the s in 1/s of the inner product.
_FILM, _RATE = 100.0, 0.1
#: The columns between two looks at the true error.
_STEP = 4


class _Factorized(Solver):
    def __init__(self, keep: bool) -> None:
        self.keep, self._factors = keep, None

    def _solve(self, operator, V, mu, initial_guess):
        if self._factors is None or not self.keep:
            matrix = operator.assemble(mu).matrix
            self._factors = lrbt.solvers.create(
                "auto", -matrix, None, is_scalar=not self.keep
            ).factorize(0.0)
        return operator.source.from_numpy(-self._factors.solve(V.to_numpy())), {}


def models(family, coolings: list[dict[str, float]]) -> Iterator[tuple[Callable, int, float]]:
    """Ever larger models from these training values: `at`, the order, and the seconds so far."""
    set_log_levels({"pymor": "ERROR"})
    faces, m = [-each.A for each in family.parameters.values()], family.n_inputs
    weights = [1.0, *(Component("h", len(faces), k) for k in range(len(faces))), Component("s")]
    terms = [NumpyMatrixOperator(M) for M in (-family.A, *faces, family.E)]
    operator = LincombOperator(terms, weights, solver=_Factorized(keep=False))
    loads = [VectorOperator(operator.source.from_numpy(b[:, None])) for b in family.B.T]
    model = StationaryModel(
        operator, LincombOperator(loads, [Component("u", m, k) for k in range(m)])
    )
    random = np.random.default_rng(0)
    training = [
        model.parameters.parse({"h": list(values.values()), "s": s, "u": u})
        for values in coolings
        for s in np.append(0, np.geomspace(1e-2, 1e2, 5) * random.uniform(0.3, 3))
        for u in np.eye(m)
    ]
    areas = np.array([face.sum() for face in faces])

    def scale(mu) -> float:
        gain = 2 + m / (areas @ mu["h"])  # K/W: through the board, and then to the air
        return float(np.sqrt(gain * (1 + mu["s"][0] / _RATE)))

    energy = -family.A + _FILM * sum(faces) + _RATE * family.E
    product = NumpyMatrixOperator(energy, solver=_Factorized(keep=True))
    reductor = CoerciveRBReductor(model, product=product, coercivity_estimator=scale)
    seconds = 0.0
    while True:
        start = time.perf_counter()
        rb_greedy(model, reductor, training, max_extensions=_STEP)
        seconds += time.perf_counter() - start
        V = reductor.bases["RB"].to_numpy()
        films = {
            name: lrbt.Parameter(each.range, A=V.T @ (each.A @ V))
            for name, each in family.parameters.items()
        }
        A, E = V.T @ (family.A @ V), V.T @ (family.E @ V)
        yield (
            lrbt.ParametricSystem(A, V.T @ family.B, family.C @ V, E=E, parameters=films).at,
            len(A),
            seconds,
        )
