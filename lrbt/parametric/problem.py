"""A large family as it is projected: its structure, its scaling, and what is refused at once."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrbt.errors import InputError, UnstableSystemError, format_pole
from lrbt.linalg.affine import AffineSystem, Terms, combination, end_with_least, mapped
from lrbt.linalg.fixed_nodes import decoupled, empty_nodes, identity_rows
from lrbt.linalg.matrices import Array, Matrix, dense, is_symmetric
from lrbt.linalg.scaling import equilibrate
from lrbt.models.parameter import Parameters, described, ranges_of
from lrbt.models.parametric import ParametricSystem, affine
from lrbt.models.reduced_parametric import scaled
from lrbt.models.scales import Scales
from lrbt.parametric.sampling import Box
from lrbt.parametric.symmetry import symmetrized

#: A pole below this share of the states' usual rate is zero but for rounding. A state that is
#: faster than usual by the inverse factor is held by a penalty.
_RESOLVED = 1e-13
#: Two poles that differ by this share are the same.
CLOSE = 1e-4


@dataclass(frozen=True, eq=False)
class FamilyProblem:
    """``system`` is the family with its equations times ``left``, for the states x / ``right``.

    ``weights`` undo the units of the states, and ``stiffest`` those of the residuals, which would
    otherwise seem largest wherever a parameter makes some rows huge. ``rate`` says how fast the
    usual state would settle by itself in the ``center`` of the ``box``, per unit of time. Anywhere
    in it, no state is faster than ``fastest``, and ``slowest`` is the least rate of decay that
    rounding can tell from none.
    """

    system: AffineSystem
    D: Array
    parameters: Parameters
    box: Box
    center: Array
    fields: bool
    symmetric: bool
    symmetric_mass: bool
    left: Array | None
    right: Array | None
    weights: Array
    stiffest: Array
    rate: float
    fastest: float
    slowest: float

    @classmethod
    def of(cls, family: ParametricSystem, scales: Scales, fields: bool) -> "FamilyProblem":
        """Raises if the family's inputs act on states without mass."""
        ranges = ranges_of(family.parameters)
        box = Box.of(system := scaled(affine(family), scales), ranges)
        center = box.at(0.5)
        system = _without_fixed_nodes(system, center)
        symmetric_mass = _are_symmetric(system.E)
        symmetric = symmetric_mass and _are_symmetric(system.A)
        _check_masses(system, ranges)
        left = right = None
        if not symmetric:
            A, _, _, E = system.at(center)
            if not (symmetric_mass and _may_be_dissipative(A)):
                left, right = equilibrate(A, E)
                system = system.projected(sp.diags_array(right), sp.diags_array(left))
            if found := symmetrized(system, center):
                system, factors = found
                left, right = (
                    (factors, np.ones(len(factors))) if left is None else (factors * left, right)
                )
            symmetric_mass, symmetric = _are_symmetric(system.E), bool(found)
        stiffness, mass = _sizes(system, center, symmetric)
        rate = float(np.median(_rates(stiffness, mass)))
        weights = mass + stiffness / rate
        weights[weights == 0] = np.median(weights)
        stiffest = np.maximum(
            weights, _sizes(system, box.opposite(box.softest), symmetric)[0] / rate
        )
        lightest = end_with_least(system.E, ranges)
        has_mass = np.array([M is not None for M in system.E[1:]])
        quickest = np.where(has_mass, lightest, box.opposite(box.softest))
        corners = {tuple(each) for p in (quickest, box.softest) for each in (p, box.opposite(p))}
        rates = [_rates(*_sizes(system, np.array(p), symmetric)) for p in (center, *corners)]
        fastest = max(each[_RESOLVED * each < np.median(each)].max() for each in rates)
        slowest = _RESOLVED * min(map(np.median, rates))
        rates_of_decay = rate, float(fastest), float(slowest)
        return cls(
            *(system, scales.gain(family.D), family.parameters, box, center, fields),
            *(symmetric, symmetric_mass, left, right),
            *(weights, stiffest),
            *rates_of_decay,
        )

    @property
    def ranges(self) -> Array:
        return ranges_of(self.parameters)

    @property
    def units(self) -> Array:
        """The column by which states are multiplied to be the user's."""
        return np.ones((1, 1)) if self.right is None else self.right[:, None]

    def beside(self, pole: complex) -> complex:
        """A point next to a pole of a projection. A solve there removes it, unless it is true."""
        s = pole + CLOSE * abs(pole) + self.slowest
        return complex(s) if s.imag else float(s.real)

    def unstable(self, values: Array, pole: complex) -> UnstableSystemError:
        """The refusal of a range in which the system has this pole at these values."""
        if abs(pole) <= self.slowest:
            pole, found = 0, "a pole at zero, as a body has that nothing cools or holds"
        else:
            found = f"an unstable pole near {format_pole(pole)}"
        return UnstableSystemError(
            f"The system is not stable in all of its range. At {described(self.parameters, values)}"
            f", it has {found}. Narrow the ranges, or check the signs of the terms: a film "
            "coefficient takes A=-face.",
            complex(pole),
        )


def _are_symmetric(terms: Terms) -> bool:
    return all(M is None or is_symmetric(M) for M in terms)


def _diagonal(terms: Terms, values: Array) -> Array:
    return np.asarray(combination(mapped(lambda M: M.diagonal(), terms), values))


def _sizes(system: AffineSystem, values: Array, symmetric: bool) -> tuple[Array, Array]:
    """Each state's stiffness and mass."""
    if symmetric:
        return abs(_diagonal(system.A, values)), abs(_diagonal(system.E, values))
    A, _, _, E = system.at(values)
    return _row_sizes(A, E), _row_sizes(E, E)


def _rates(stiffness: Array, mass: Array) -> Array:
    moving = (mass > 0) & (stiffness > 0)
    return np.asarray(stiffness[moving] / mass[moving] if moving.any() else np.ones(1))


def _row_sizes(M: Matrix, E: Matrix) -> Array:
    """The sum of each row's moduli, as if the states had the same mass as its own."""
    roots = np.sqrt(abs(E.diagonal()))
    roots[roots == 0] = np.median(roots[roots > 0]) if roots.any() else 1.0
    return np.asarray(roots * (abs(M) @ (1 / roots)))


def _may_be_dissipative(A: Matrix) -> bool:
    """Whether A + Aᵀ is negative semidefinite on every pair of states.

    Such equations are projected as they stand, since scaling them could cost that property.
    """
    S = sp.coo_array(A + A.T)
    roots = np.sqrt(np.maximum(-S.diagonal(), 0))
    rounding = 1e-12 * abs(dense(sp.csr_array(A)[S.row, S.col]))
    return bool((abs(S.data) <= roots[S.row] * roots[S.col] + rounding).all())


def _without_fixed_nodes(system: AffineSystem, center: Array) -> AffineSystem:
    """Take apart the nodes that stay at zero: empty rows, and rows of the identity."""
    A, B, _, E = system.at(center)
    fixed = (empty_nodes(A, E) | identity_rows(A, E, 0.0)) & ~B.any(axis=1)
    for M in (*system.A[1:], *system.E[1:], *system.B[1:]):
        if M is not None and fixed.any():  # no parameter may couple them, or drive them
            fixed &= abs(M).sum(axis=1) == (abs(M.diagonal()) if M.shape == A.shape else 0)
    if not fixed.any():
        return system

    def apart(terms: Terms, sign: float) -> Terms:
        own = decoupled(combination(terms, center), fixed, sign).diagonal() * fixed
        constant, *others = mapped(lambda M: decoupled(M, fixed, 0), terms)
        return [constant + sp.diags_array(own), *others]

    C = mapped(lambda C: C * ~fixed, system.C)
    return AffineSystem(apart(system.A, -1), system.B, C, apart(system.E, 1))


def _check_masses(system: AffineSystem, ranges: Array) -> None:
    """An input on a state without mass acts at once, by a D that would depend on the parameters."""
    driven = np.hstack([B for B in system.B if B is not None]).any(axis=1)
    probe = np.random.default_rng(0).random(np.size(driven))
    images = mapped(lambda E: E @ probe, system.E)
    for values in (*ranges.T, ranges[np.arange(len(ranges)), abs(ranges).argmin(axis=1)]):
        if (massless := driven & (combination(images, values) == 0)).any():
            raise InputError(
                f"An input acts on state {massless.argmax()}, whose row of E is zero in some of "
                "the range. With parameters, such states need a mass; a small one will do."
            )
