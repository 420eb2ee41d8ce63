"""Time integration of a small system whose parameters change: E(p(t)) x' = A(p(t)) x + B(p(t)) u.

Over a window of steps, the system is written in the modes that it has at the window's mean p:

    z' = Λ z + g(t, z).

Λ is integrated exactly, so neither stiffness nor a kink in u calls for short steps. The remainder
g holds the input and the change of the matrices. It is interpolated by a cubic in each step
(exponential collocation; Hochbruck and Ostermann, BIT 45, 2005), and found by fixed-point
iteration over the whole window at once, which makes the work a few large matrix products. Long
stretches in which no parameter moves need no iteration, and go to `chain`.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from lrbt.errors import ConvergenceError, UnstableSystemError
from lrbt.linalg.affine import AffineSystem, Terms, combination, definite_modes, mapped
from lrbt.linalg.matrices import EPS, Array
from lrbt.stepping import chain
from lrbt.stepping.inputs import Pieces

#: The Radau points of a step. The last is its end, where the stiff modes are then exact.
_NODES = np.array([0.08858795951270394, 0.4094668644407347, 0.7876594617608471, 1.0])
#: Steps times states in a window, whose arrays then stay in the processor's cache.
_WINDOW = 2**13
#: An iteration must shrink the change by this factor, or else shorter windows are cheaper.
_CONTRACTION = 0.5
#: Modes that amplify rounding more than this are replaced by those of a nearby matrix.
_CONDITION = 1e6
#: The most steps that are taken at once while no parameter moves.
_LONGEST_STRETCH = 2**15


def varying_states(
    system: AffineSystem, t: Array, u: Pieces, parameters: list[Pieces], x: Array, tol: float
) -> Iterator[tuple[slice, Array]]:
    """The states at ``t``, starting from x, as one slice of ``t`` and its rows after the other.

    ``tol`` is the error allowed in one step, relative to the largest norm of the state so far.
    """
    edges = np.unique(np.concatenate([t, u.knots, *(p.knots for p in parameters)]))
    done, largest = 1, float(np.linalg.norm(x))
    yield slice(0, 1), x[None]
    for stretch, values in _stretches(edges, u, parameters):
        for stops, X in _steps(system, stretch, values, u, parameters, x, largest, tol):
            rows = slice(done, int(np.searchsorted(t, stops[-1], "right")))
            x, done, largest = X[-1], rows.stop, max(largest, np.linalg.norm(X, axis=1).max())
            yield rows, X[np.searchsorted(stops, t[rows]) - 1]


def _stretches(
    edges: Array, u: Pieces, parameters: list[Pieces]
) -> Iterator[tuple[Array, Array | None]]:
    """The edges in parts, each with the parameters' values if it is long and they are constant."""
    done = 0
    if all(signal.derivatives.shape[1] <= 2 for signal in (u, *parameters)):
        bounds = edges.searchsorted(np.unique(np.concatenate([p.knots for p in parameters])))
        for k in np.flatnonzero(np.diff(bounds) >= chain.MANY_PIECES):
            first, last = bounds[k : k + 2]
            values = np.concatenate([_at_nodes(p, edges[[first, last]]) for p in parameters], -1)
            if not np.ptp(values, axis=0).any():
                yield edges[done : first + 1], None
                for start in range(first, last, _LONGEST_STRETCH):
                    yield edges[start : min(start + _LONGEST_STRETCH, last) + 1], values[0, 0]
                done = last
    yield edges[done:], None


def _steps(
    system: AffineSystem,
    edges: Array,
    constant: Array | None,
    u: Pieces,
    parameters: list[Pieces],
    x: Array,
    largest: float,
    tol: float,
) -> Iterator[tuple[Array, Array]]:
    """One run of steps after the other: their edges, and the state after each step."""
    if constant is not None:
        A, B, _, E = system.at(constant)
        A, B = np.linalg.solve(E, A), np.linalg.solve(E, B)
        X = chain.across(A, B, np.eye(len(x)), x, u, edges, tol)
        if X is not None and np.isfinite(X).all():
            yield edges, X
            return
    steps = max(_WINDOW // len(x), 16)
    pending = [edges[start : start + steps + 1] for start in range(0, len(edges) - 1, steps)][::-1]
    while pending:
        edges = pending.pop()
        values = np.concatenate([_at_nodes(p, edges) for p in parameters], axis=-1)
        window = _Window(system, np.diff(edges), _at_nodes(u, edges), values)
        solution = window.solve(x, tol, largest) if len(edges) <= 4 * steps else None
        if solution is None:
            edges = edges if len(edges) > 2 else _subdivide(edges, np.array([2]))
            pending += [edges[len(edges) // 2 :], edges[: len(edges) // 2 + 1]]
            continue
        X, error_ratios = solution
        largest = max(largest, np.linalg.norm(X, axis=1).max())
        if error_ratios.max() > 1:
            parts = np.ceil(error_ratios ** (1 / len(_NODES))).clip(1, 8)
            pending.append(_subdivide(edges, parts.astype(int)))
            continue
        x = X[-1]
        yield edges, X


class _Window:
    """Steps of these lengths, with u and the parameters' values as (node, step, channel)."""

    def __init__(self, system: AffineSystem, lengths: Array, u: Array, values: Array) -> None:
        self.system, self.lengths, self.u, self.values = system, lengths, u, values
        self.mean = values.mean(axis=(0, 1))
        self.A, self.E = combination(system.A, self.mean), combination(system.E, self.mean)
        self.poles, self.Q, self.left = _modes(self.A, self.E)

    def solve(self, x: Array, tol: float, largest: float) -> tuple[Array, Array] | None:
        """The state after each step, and the step's error over what is allowed.

        None if the iteration does not converge quickly.
        """
        decay, weights, check = _weights(self.poles, self.lengths)
        start = self.left @ (self.E @ x)
        load = applied(self.system.B, self.values, self.u)
        # The modes at the nodes. Before they are known, the state is taken to stay as it is.
        Z, change = np.broadcast_to(start, decay.shape), np.inf
        remainder = self._remainder(load)
        while True:
            g = remainder(Z)
            forced = np.einsum("ijsm,jsm->ism", weights, g)
            ends = chain.recurrence(decay[-1], forced[-1], start)
            X, previous = (ends @ self.Q.T).real, Z
            Z = forced + decay * np.vstack([start, ends[:-1]])
            allowed = tol * np.linalg.norm(X, axis=1).max(initial=largest) or 1.0
            if not np.isfinite(allowed):
                raise UnstableSystemError(
                    "The response overflows, so the system is unstable with these parameters. "
                    "Check the sign of A, or simulate a shorter time."
                )
            change, before = self._norms(Z[-1] - previous[-1]).max(), change
            if change <= allowed and before < np.inf:
                return X, self._norms(np.einsum("jsm,jsm->sm", check, g)) / allowed
            if not change <= _CONTRACTION * before:
                return None

    def _norms(self, Z: Array) -> Array:
        return np.asarray(np.linalg.norm((Z @ self.Q.T).real, axis=1))

    def _remainder(self, load: Array) -> Callable[[Array], Array]:
        """The function g of the modes Z at all nodes."""
        system, Q, left, offsets = self.system, self.Q, self.left, self.values - self.mean
        moves = np.ptp(self.values, axis=(0, 1)) > 0
        if any(M is not None and moving for M, moving in zip(system.E[1:], moves, strict=True)):
            values = np.moveaxis(self.values, -1, 0)[..., None, None]
            inverse = np.linalg.inv(combination(system.E, values))

            def with_changing_mass(Z: Array) -> Array:
                force = load + applied(system.A, self.values, (Z @ Q.T).real)
                rates = (inverse @ force[..., None])[..., 0]
                return np.asarray(rates @ (left @ self.E).T - self.poles * Z)

            return with_changing_mass
        moving = [M if moving else None for M, moving in zip(system.A[1:], moves, strict=True)]
        terms = mapped(lambda M: left @ M @ Q, [self.A, *moving])
        terms[0] -= np.diag(self.poles)
        load = load @ left.T
        return lambda Z: load + applied(terms, offsets, Z)


def applied(terms: Terms, values: Array, X: Array) -> Array:
    """M(p) x for each x along the last axis of X, with its own p."""
    rows, values = X.reshape(-1, X.shape[-1]), values.reshape(-1, values.shape[-1])
    result = rows @ np.transpose(terms[0])
    for M, p in zip(terms[1:], values.T, strict=True):
        if M is not None:
            result += (p[:, None] * rows) @ M.T
    return np.asarray(result.reshape(*X.shape[:-1], result.shape[1]))


def _modes(A: Array, E: Array) -> tuple[Array, Array, Array]:
    """Poles, modes Q and (E Q)⁻¹ of the pencil, or of a nearby one if its modes are dependent."""
    if modes := definite_modes(A, E):
        return *modes, modes[1].T
    A = np.linalg.solve(E, A)
    sizes = np.sqrt(np.linalg.norm(A, axis=1))
    noise = np.outer(sizes, sizes) * np.random.default_rng(0).standard_normal(A.shape)
    for share in (0.0, 1 / _CONDITION, 1e3 / _CONDITION):
        poles, Q = np.linalg.eig(A + share * noise)
        if np.linalg.cond(Q, 1) < _CONDITION * len(A):
            break
    return poles, Q, np.linalg.inv(E @ Q)


def _weights(poles: Array, lengths: Array) -> tuple[Array, Array, Array]:
    """How the start of a step and g at its nodes j enter the modes at its nodes i.

    The results are (i, step, mode), (i, j, step, mode), and as (j, step, mode) what the step's end
    would lose without the first node.
    """
    # The lengths of a uniform grid differ by the rounding of its times alone.
    _, first, kind = np.unique(np.log(lengths).round(8), return_index=True, return_inverse=True)
    h, count = lengths[first, None], len(_NODES)
    z = _NODES[:, None, None] * h * poles
    # The response at each node to g = (t / h)ᵏ, as (k, i, length, mode).
    powers = np.arange(count)
    factors = [math.factorial(k) * _NODES[:, None, None] ** (k + 1) * h for k in powers]
    responses = _phi(z, count) * factors
    cubic = np.linalg.inv(np.vander(_NODES, increasing=True))
    quadratic = np.pad(np.linalg.inv(np.vander(_NODES[1:], increasing=True)), ((0, 1), (1, 0)))
    weights = np.einsum("kj,kism->ijsm", cubic, responses)
    check = np.tensordot((cubic - quadratic).T, responses[:, -1], 1)
    return np.exp(z)[:, kind], weights[:, :, kind], check[:, kind]


def _phi(z: Array, count: int) -> Array:
    """φ₁ to φ_count, where φₖ(z) = Σⱼ zʲ / (j + k)!."""
    small = abs(z) < 0.1  # there the recurrence φₖ₊₁ = (φₖ − 1/k!) / z cancels, so it runs backward
    near, far = z[small], z[~small]
    result = np.empty((count, *z.shape), z.dtype)
    forward, backward = np.exp(far), np.zeros_like(near)
    for k in range(count):
        result[k][~small] = forward = (forward - 1 / math.factorial(k)) / far
    for k in range(count + 8, 0, -1):
        backward = 1 / math.factorial(k) + near * backward
        if k <= count:
            result[k - 1][small] = backward
    return result


def _at_nodes(signal: Pieces, edges: Array) -> Array:
    """The signal at the nodes of the steps between ``edges``, as (node, step, channel)."""
    piece = np.searchsorted(signal.knots, edges[:-1], "right") - 1
    since = (edges[:-1] - signal.knots[piece] + _NODES[:, None] * np.diff(edges))[..., None]
    derivatives = signal.derivatives[piece]
    values = np.zeros((len(_NODES), *derivatives[:, 0].shape))
    for k in reversed(range(derivatives.shape[1])):
        values = derivatives[:, k] + values * since / (k + 1)
    return values


def _subdivide(edges: Array, parts: Array) -> Array:
    """The edges after each step has been cut into its number of equal ``parts``."""
    counts = np.append(0, np.cumsum(parts))
    finer = np.interp(np.arange(counts[-1] + 1), counts, edges)
    finer[counts] = edges
    if (lost := (np.diff(finer) <= EPS * abs(finer[1:])) & np.repeat(parts > 1, parts)).any():
        raise ConvergenceError(
            f"Near t = {finer[1:][lost][0]:.6g} the time step is lost in rounding before it meets "
            "the tolerance. Raise tol, or count the time from the start of the run."
        )
    return np.asarray(finer)
