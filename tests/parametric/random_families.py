"""Seeded small families with wide ranges, and their reduced models against dense solves.

``python tests/parametric/random_families.py COUNT`` counts the verdicts.
"""

import collections
import itertools
import sys
import warnings

import numpy as np
import scipy.sparse as sp

import lrbt

FREQUENCIES = np.append(0, np.geomspace(1e-12, 1e12, 145))


def _range(rng, highest):
    """Up to twelve decades that end below ``10**highest``, or the same from zero."""
    top = rng.uniform(-1, highest)
    return (0.0 if rng.random() < 0.35 else 10 ** (top - rng.uniform(1, 12)), 10**top)


def family(seed):
    """A grid of cells that leaks a little, with one to three parameters in A, B, C and E."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 6), rng.integers(6, 12)
    n, inputs, outputs = rows * columns, *rng.integers(1, 4, 2)
    along, across = (np.diff(np.eye(k), axis=0) for k in (columns, rows))
    links = np.vstack([np.kron(np.eye(rows), along), np.kron(across, np.eye(columns))])

    def some(size):
        start = rng.integers(size)
        return 1.0 * (np.roll(np.arange(size), start) <= rng.integers(size // 2))

    def cells(count):
        return np.eye(n)[:, rng.choice(n, count)]

    B = cells(inputs)
    C = B.T if rng.random() < 0.3 else cells(outputs).T
    conductances, capacities = 10 ** rng.uniform(-1, 0, len(links)), 10 ** rng.uniform(-1, 0, n)
    leak, terms = 10 ** rng.uniform(-5, 0) * some(n), []
    kinds = ["film", "air", "conductivity", "capacity", "source", "sensor", "flow"]
    for kind in rng.choice(kinds, rng.integers(1, 4)):
        if kind in ("film", "air"):
            face = some(n)
            ambient = np.outer(face, np.eye(inputs)[-1]) if kind == "air" else None
            terms.append(lrbt.Parameter(_range(rng, 9), A=-np.diag(face), B=ambient))
        elif kind == "conductivity":
            ends, part = _range(rng, 5), some(len(links))
            conductances *= 1 - part * (ends[0] > 1e-4)
            terms.append(lrbt.Parameter(ends, A=-(links.T * part) @ links))
        elif kind == "capacity":
            ends, part = _range(rng, 6), some(n)
            capacities *= 1 - part * (ends[0] > 0)
            terms.append(lrbt.Parameter(ends, E=np.diag(part)))
        elif kind == "source":  # all but cancels B, at an end of its range or inside
            nearly = 10 ** rng.uniform(-6, 0) * cells(inputs) - B
            terms.append(lrbt.Parameter((0, rng.choice([1, 3])), B=nearly))
        elif kind == "sensor":
            terms.append(lrbt.Parameter(_range(rng, 6), C=cells(len(C)).T))
        else:
            upwind = np.kron(np.diag(np.eye(rows)[0]), np.eye(columns, k=-1) - np.eye(columns))
            terms.append(lrbt.Parameter(_range(rng, 4), A=upwind))
    A = sp.csc_array(-(links.T * conductances) @ links - np.diag(leak))
    parameters = {f"p{k}": term for k, term in enumerate(terms)}
    return lrbt.ParametricSystem(A, B, C, E=sp.diags_array(capacities), parameters=parameters)


def values_of(family, rng, count=20):
    """The corners, and values inside: evenly spread, and over twelve decades from either end."""
    ends = np.array([parameter.range for parameter in family.parameters.values()])
    decades = 10 ** rng.uniform(-12, 0, (count, len(ends)))
    kinds = [decades, decades, 1 - decades, rng.random(decades.shape), decades > 1e-6]
    shares = np.choose(rng.integers(len(kinds), size=decades.shape), kinds)
    inside = (ends[:, 0] + shares * np.ptp(ends, axis=1)).clip(*ends.T)
    points = [*itertools.product(*ends), *inside]
    return [dict(zip(family.parameters, point, strict=True)) for point in points]


def response(system, w=FREQUENCIES):
    """By dense solves, with a step of refinement in extended precision where there is one."""
    E = np.eye(system.order) if system.E is None else sp.csc_array(system.E).toarray()
    M = 1j * w[:, None, None] * E - sp.csc_array(system.A).toarray()
    X = np.linalg.solve(M, system.B[None])
    X += np.linalg.solve(M, (system.B - M.astype(np.clongdouble) @ X).astype(complex))
    return system.C @ X + system.D


def judge(seed):
    """ "right", "told" by an error or a warning, "bound fails", or "request missed"."""
    full, rng = family(seed), np.random.default_rng(seed)
    asked = rng.choice([1e-2, 1e-3, 1e-4])
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            rom = lrbt.reduce(full, relative_error=asked)
        except lrbt.LrbtError:
            return "told"
    verdict = "told" if any(each.category is lrbt.LrbtWarning for each in caught) else "right"
    for values in values_of(full, rng):
        try:
            small = rom.at(**values)
        except lrbt.UnstableSystemError:
            verdict = "told"
            continue
        G = response(full.at(**values))
        error, gain = (np.linalg.norm(M, 2, axis=(1, 2)).max() for M in (G - response(small), G))
        if error > small.error_bound:
            return "bound fails"
        if error > asked * gain and verdict == "right":
            return "request missed"
    return verdict


if __name__ == "__main__":
    print(collections.Counter(map(judge, range(int(sys.argv[1])))))
