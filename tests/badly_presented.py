"""Seeded systems whose Hankel singular values are known exactly, each presented badly.

``python tests/badly_presented.py COUNT [--json FILE]`` counts how often each method is right, tells
of trouble, or is wrong. The file maps each seed to its kind and its verdicts.
"""

import argparse
import collections
import functools
import json
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from exact import Modal, Rational
from scipy import signal

import lrbt

TOL = 1e-8
#: What rounding may add to a measured error, relative to the peak of the response.
MEASURING_ERROR = 1e-13
VERDICTS = ("right", "told", "wrong")
#: Mixes two ports without rounding. It is √2 times an orthogonal matrix.
MIX = np.array([[1.0, 1.0], [1.0, -1.0]])


@dataclass(frozen=True)
class Case:
    """A model, and the one or two scalar transfer functions that it is made of.

    If it is not ``stable``, `UnstableSystemError` is right. So is ``hsv``, unless that is None.
    """

    kind: str
    model: object
    channels: list
    hsv: np.ndarray | None
    stable: bool

    def transfer(self, s):
        """G(s) as a matrix, for one complex s."""
        G = np.diag([channel(complex(s)) for channel in self.channels])
        return G if len(G) == 1 else MIX @ G @ MIX

    @functools.cached_property
    def frequencies(self):
        """Zero, every resonance with its flanks, and a logarithmic grid, in rad/s."""
        poles = np.concatenate([channel.poles for channel in self.channels])
        grid = np.geomspace(abs(poles).min() / 10, abs(poles).max() * 10, 16)
        peaks = poles[poles.imag > 0]
        flanks = [abs(peaks.imag + side * peaks.real) for side in (-1, 0, 1)]
        return np.unique(np.concatenate([[0], grid, *flanks]))

    @functools.cached_property
    def response(self):
        return np.array([self.transfer(1j * w) for w in self.frequencies])


def case(seed):
    kind = list(KINDS)[seed % len(KINDS)]
    model, channels = KINDS[kind](np.random.default_rng(seed))
    values = [channel.hsv() for channel in channels]
    if any(part is None for part in values):  # rounding the coefficients moved a pole across
        return Case(kind, model, channels, None, False)
    hsv = len(channels) * np.sort(np.concatenate(values))[::-1]
    return Case(kind, model, channels, hsv, kind != "hidden zero poles")


def companion_form(rng):
    order, unit = rng.integers(2, 17), 10 ** rng.uniform(-2, 3)
    if rng.random() < 0.5:
        return _companion(rng, *_filter(rng, order, unit, "lowpass"))
    sizes = unit * 10 ** (rng.uniform(0, 2) * rng.uniform(-1, 1, order))
    pairs = rng.integers(order // 2 + 1)
    upper = sizes[:pairs] * np.exp(1j * (np.pi / 2 + 10 ** rng.uniform(-2, 0, pairs)))
    poles = np.concatenate([upper, upper.conj(), -sizes[2 * pairs :]])
    zeros = unit * rng.normal(size=rng.integers(order))
    return _companion(rng, zeros, poles, 1.0)


def narrow_band(rng):
    edges = 10 ** rng.uniform(-1, 3) * (1 + 10 ** rng.uniform(-3, -0.5) * np.array([-1, 1]))
    roots = _filter(rng, rng.integers(1, 9), edges, rng.choice(["bandpass"] * 3 + ["bandstop"]))
    if rng.random() < 0.5:
        return _companion(rng, *roots)
    return signal.ZerosPolesGain(*roots), [Rational.of_roots(*roots)]


def bad_coordinates(rng):
    matrices, channels = _dyadic(rng, _simple_blocks)
    return _disguised(rng, *matrices, bits=rng.integers(8, 36)), channels


def repeated_poles(rng):
    if rng.random() < 0.3:
        pole = 10 ** rng.uniform(-2, 2) * rng.choice([-1, -1 + 1j, -0.1 + 1j])
        poles = np.repeat(np.unique([pole, pole.conjugate()]), rng.integers(2, 9))
        roots = np.zeros(0), poles, 1.0
        if rng.random() < 0.5:
            return _companion(rng, *roots)
        return signal.ZerosPolesGain(*roots), [Rational.of_roots(*roots)]
    matrices, channels = _dyadic(rng, _jordan_blocks)
    return _disguised(rng, *matrices, bits=rng.integers(4, 18)), channels


def hidden_zero_poles(rng):
    (A, B, C), channels = _dyadic(rng, _simple_blocks)
    n, hidden = len(A), rng.integers(1, 4)
    A, B, C = (
        np.pad(A, (0, hidden)),
        np.pad(B, [(0, hidden), (0, 0)]),
        np.pad(C.T, [(0, hidden), (0, 0)]).T,
    )
    driven = rng.integers(2)
    A[n:, :n] = driven * rng.integers(-2, 3, (hidden, n))
    B[n:] = rng.integers(2) * rng.integers(-2, 3, B[n:].shape)
    if rng.random() < 0.5:  # uncontrollable instead of unobservable; G is symmetric
        A, B, C = A.T, C.T, B.T
    return _disguised(rng, A, B, C, bits=rng.integers(4, 14)), channels


def weak_resonance(rng):
    shape = rng.integers(13, 18, 2) if rng.random() < 0.15 else rng.integers(1, 4, 2)
    A = _plate(*shape)
    b, c = rng.random((2, A.shape[0]))
    rest = _plate_modes(*shape, b, c)
    frequency = 10 ** rng.uniform(-1, 3)
    damping = frequency * 10 ** rng.uniform(-10, -3)
    # The mode's two singular values are about weight² / (4 damping).
    weight = np.sqrt(4 * damping * abs(rest(0)) * 10 ** rng.uniform(-7, 0))
    A = sp.block_diag([A, np.array([[-damping, frequency], [-frequency, -damping]])], "csc")
    poles = np.append(-damping + frequency * np.array([1j, -1j]), rest.poles)
    whole = Modal(poles, np.append([weight**2 / 2] * 2, rest.residues))
    return _stored(rng, A, np.append(b, [weight, 0]), np.append(c, [weight, 0])), [whole]


def penalty_rows(rng):
    """A plate whose first row is fixed. That differs from leaving it out by 1e-20 at most."""
    rows, columns = rng.integers(10, 15, 2) if rng.random() < 0.05 else rng.integers([2, 1], [6, 4])
    penalty = 10 ** rng.uniform(20, 36)
    fixed = np.arange((rows + 1) * columns) < columns
    A = _plate(rows + 1, columns) - sp.diags_array(penalty * fixed)
    b, c = rng.random((2, len(fixed))) * ~fixed
    felt = b[columns:].copy()
    if rng.random() < 0.3:  # the input also sets the fixed nodes' value
        b[fixed] = penalty
        felt[:columns] += 1
    return _stored(rng, A, b, c), [_plate_modes(rows, columns, felt, c[columns:])]


KINDS = {
    "companion forms": companion_form,
    "narrow bands": narrow_band,
    "bad coordinates": bad_coordinates,
    "repeated poles": repeated_poles,
    "hidden zero poles": hidden_zero_poles,
    "weak resonances": weak_resonance,
    "penalty rows": penalty_rows,
}


def _filter(rng, order, edges, band):
    family = str(rng.choice(["butter", "cheby1", "cheby2", "ellip", "bessel"]))
    zeros, poles, gain = signal.iirfilter(
        int(order), edges, 1, 60, str(band), analog=True, ftype=family, output="zpk"
    )
    return _paired(zeros), _paired(poles), gain


def _paired(roots):
    is_real = abs(roots.imag) <= 1e-12 * abs(roots)
    upper = roots[~is_real & (roots.imag > 0)]
    return np.concatenate([roots[is_real].real, upper, upper.conj()])


def _companion(rng, zeros, poles, gain):
    with warnings.catch_warnings(action="ignore", category=signal.BadCoefficients):
        A, B, C, D = signal.tf2ss(*signal.zpk2tf(zeros, poles, gain))
    channel = Rational.of_companion(A, C, D)
    return lrbt.System(*((A, B, C) if rng.random() < 0.5 else (A.T, C.T, B.T)), D), [channel]


def _mode(rng):
    """A real pole or a complex pair, in sixteenths."""
    x, y = rng.integers(1, 8, 2) * 2.0 ** rng.integers(-4, 3, 2)
    return np.array([[-x]] if rng.random() < 0.5 else [[-x, y], [-y, -x]])


def _simple_blocks(rng):
    return [_mode(rng) for _ in range(rng.integers(2, 5))]


def _jordan_blocks(rng):
    mode, count = _mode(rng), rng.integers(2, 5)
    chain = np.kron(np.eye(count), mode) + np.eye(count * len(mode), k=len(mode))
    return [chain, mode][: rng.integers(1, 3)]


def _dyadic(rng, make_blocks):
    """(A, B, C) in sixteenths, with one port or two, and the channels."""
    parts, channels = [], []
    for _ in range(rng.choice([1, 1, 2])):
        blocks = [(A, *rng.choice([-2, -1, 1, 2, 3], (2, len(A)))) for A in make_blocks(rng)]
        channels.append(Rational.of_blocks(blocks))
        As, bs, cs = zip(*blocks, strict=True)
        parts.append((la.block_diag(*As), np.hstack(bs)[:, None], np.hstack(cs)[None]))
    A, B, C = (la.block_diag(*group).astype(float) for group in zip(*parts, strict=True))
    return ((A, B, C) if len(parts) == 1 else (A, B @ MIX, MIX @ C)), channels


def _disguised(rng, A, B, C, bits):
    """Shear the states by integers until an entry has grown to 2^bits, then scale by powers of two.

    All entries stay multiples of 1/16 below 2⁴⁰, so nothing is rounded.
    """
    n = len(A)
    M = np.block([[A, B], [C, np.zeros((len(C), len(C)))]])
    for _ in range(40 * n):
        (i, j), factor = rng.choice(n, 2, replace=False), rng.choice([-2, -1, 1, 2])
        M[i] += factor * M[j]
        M[:, j] -= factor * M[:, i]
        if abs(M).max() >= 2.0**bits:
            break
    units = np.append(2.0 ** (rng.choice([0, 1, 4]) * rng.integers(-5, 6, n)), np.ones(len(C)))
    M = M * units / units[:, None]
    return lrbt.System(M[:n, :n], M[:n, n:], M[n:, :n])


def _plate(rows, columns):
    """Heat conduction on a grid with cold edges, numbered row by row."""
    chains = (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n) for n in (columns, rows))
    return sp.csc_array(sp.kronsum(*map(sp.csc_array, chains)))


def _plate_modes(rows, columns, b, c):
    angles = [np.pi * np.arange(1, n + 1) / (n + 1) for n in (rows, columns)]
    waves = (np.sin(np.outer(1 + np.arange(len(t)), t)) * np.sqrt(2 / (len(t) + 1)) for t in angles)
    modes = np.kron(*waves)
    poles = -4 * np.add.outer(*(np.sin(t / 2) ** 2 for t in angles)).ravel()
    return Modal(poles, (b @ modes) * (c @ modes))


def _stored(rng, A, b, c):
    return lrbt.System(
        sp.csc_array(A) if A.shape[0] > 50 or rng.random() < 0.5 else A.toarray(), b, c
    )


def judge(case, method, **options):
    """One of `VERDICTS`. A warning excuses only the call that gave it."""
    try:
        balancing = _unless_told(lrbt.balance, case.model, method=method, **options, tol=TOL)
    except lrbt.UnstableSystemError:
        return "told" if case.stable else "right"
    except (lrbt.LrbtError, lrbt.LrbtWarning):
        return "told"
    except Exception:
        return "wrong"
    if case.hsv is None or not hsv_error(case, balancing.hsv) <= TOL:
        return "wrong"
    verdicts = [
        _judge_truncation(case, balancing, order, match_dc)
        for order in orders(case, balancing.rank)
        for match_dc in (False, True)
    ]
    return max(verdicts, key=VERDICTS.index, default="right")


def hsv_error(case, hsv):
    """The largest error of the singular values, relative to σ₁."""
    ours, exact = (np.pad(v, (0, len(hsv) + len(case.hsv) - len(v))) for v in (hsv, case.hsv))
    return abs(ours - exact).max() / (case.hsv[0] or 1)


def orders(case, rank):
    """The first, middle and last cut that parts no equal values, and the rank."""
    hsv = np.append(case.hsv, 0)
    gaps = -np.diff(hsv) > np.maximum(1e-3 * hsv[:-1], 10 * TOL * hsv[0])
    cuts = [int(cut) for cut in np.flatnonzero(gaps) + 1 if cut <= rank]
    return sorted({*cuts[:1], *cuts[len(cuts) // 2 :][:1], *cuts[-1:], rank} - {0})


def measured_error(case, reduced):
    """The largest ‖G − G̃‖₂ at the case's frequencies."""
    shifted = 1j * case.frequencies[:, None, None] * np.eye(reduced.order) - reduced.A
    response = reduced.C @ np.linalg.solve(shifted, reduced.B[None]) + reduced.D
    return np.linalg.norm(response - case.response, 2, axis=(1, 2)).max()


def _judge_truncation(case, balancing, order, match_dc):
    try:
        reduced = _unless_told(balancing.truncate, order, match_dc=match_dc)
        error = measured_error(case, reduced)
    except (lrbt.LrbtError, lrbt.LrbtWarning):
        return "told"
    except Exception:
        return "wrong"
    allowed = reduced.error_bound + MEASURING_ERROR * abs(case.response).max()
    return "right" if error <= allowed else "wrong"


def _unless_told(function, *arguments, **options):
    """Let the function run to its end, and then raise its first `LrbtWarning`."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **options)
    for warning in caught:
        if issubclass(warning.category, lrbt.LrbtWarning):
            raise warning.message
    return result


def methods():
    """The methods that the installed lrbt has."""
    known = ["auto", "adi", "sign", "bartels-stewart"]
    try:
        lrbt.balance(lrbt.System(-1, 1, 1), method="krylov")
    except lrbt.InputError:
        return known
    return [*known, "krylov"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--json", type=Path, metavar="FILE")
    arguments, names = parser.parse_args(), methods()
    results, counts = {}, collections.Counter()
    for seed in range(arguments.count):
        one = case(seed)
        verdicts = {method: judge(one, method) for method in names}
        results[seed] = {"kind": one.kind, **verdicts}
        counts.update((kind, *pair) for pair in verdicts.items() for kind in (one.kind, "all"))
        if arguments.json and (seed % 50 == 49 or seed == arguments.count - 1):
            arguments.json.write_text(json.dumps(results))
    print(f"{'/'.join(VERDICTS):18}", *(f"{method:>16}" for method in names))
    for kind in [*KINDS, "all"]:
        cells = ("/".join(str(counts[kind, method, v]) for v in VERDICTS) for method in names)
        print(f"{kind:18}", *(f"{cell:>16}" for cell in cells))


if __name__ == "__main__":
    main()
