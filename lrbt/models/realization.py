"""State-space forms of rational functions, in coordinates that rounding does little harm to.

A companion matrix holds a polynomial's coefficients, and one rounding error in those can move a
root across the imaginary axis. So roots are never expanded, and coefficients are worked on exactly.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from lrbt.errors import InputError
from lrbt.linalg.matrices import EPS, Array, real_array
from lrbt.models.system import System

#: Roots this close, relative to their size, differ by rounding alone.
_SAME_ROOT = 100 * EPS


class Channel(NamedTuple):
    """One input to one output: c (sI − A)⁻¹ b + d. It may have no states."""

    A: Array
    b: Array
    c: Array
    d: float


class _Section(NamedTuple):
    """One or two poles, and at most as many zeros."""

    zeros: list[complex]
    poles: list[complex]


def assemble(rows: Sequence[Sequence[Channel]]) -> System:
    """A matrix of channels as one system. It need not be minimal, which balancing mends."""
    channels = [channel for row in rows for channel in row]
    if not any(len(channel.A) for channel in channels):
        raise InputError("This transfer function is constant: it has no states to reduce.")
    A = la.block_diag(*(channel.A for channel in channels))
    B = np.vstack([la.block_diag(*(channel.b[:, None] for channel in row)) for row in rows])
    C = la.block_diag(*(np.hstack([channel.c for channel in row]) for row in rows))
    return System(A, B, C, np.array([[channel.d for channel in row] for row in rows]))


def from_roots(zeros: ArrayLike, poles: ArrayLike, gain: float) -> Channel:
    """gain · ∏(s − zero) / ∏(s − pole), as a cascade of first- and second-order sections."""
    _check_proper(np.size(zeros), np.size(poles))
    sections = _sections(_real_and_upper("zeros", zeros), _real_and_upper("poles", poles))
    cascade, total = _constant(1.0), 0
    for section, exponent in _in_good_order(sections):
        cascade = _in_series(cascade, _realize(section, 2.0**-exponent))
        total += exponent
    return _in_series(cascade, _constant(float(np.ldexp(gain, total))))


def from_coefficients(numerator: ArrayLike, denominator: ArrayLike) -> Channel:
    """The quotient of two polynomials, each given from its highest coefficient down."""
    b = [Fraction(value) for value in real_array("The numerator", numerator)]
    a = [Fraction(value) for value in real_array("The denominator", denominator)]
    _check_proper(len(b), len(a))
    b = [Fraction(0)] * (len(a) - len(b)) + b
    d = b[0] / a[0]
    if len(a) == 1:
        return _constant(float(d))
    b = [(top - d * bottom) / a[0] for top, bottom in zip(b[1:], a[1:], strict=True)]
    a = [value / a[0] for value in a]
    return Channel(*(_ladder(b, a) or _companion(b, a)), float(d))


def _check_proper(zeros: int, poles: int) -> None:
    if zeros > poles:
        raise InputError(
            "This transfer function has more zeros than poles, and so no state-space form. "
            "Split off its polynomial part first."
        )


def _constant(d: float) -> Channel:
    return Channel(np.zeros((0, 0)), np.zeros(0), np.zeros(0), d)


def _in_series(first: Channel, second: Channel) -> Channel:
    A = la.block_diag(first.A, second.A)
    A[len(first.A) :, : len(first.A)] = np.outer(second.b, first.c)
    b, c = np.append(first.b, second.b * first.d), np.append(second.d * first.c, second.c)
    return Channel(A, b, c, first.d * second.d)


def _real_and_upper(name: str, values: ArrayLike) -> list[complex]:
    """The real roots, and the upper one of each conjugate pair."""
    roots = real_array(f"The list of {name}", np.real(values)) + 0j
    roots += 1j * real_array(f"The list of {name}", np.imag(values))
    if roots.ndim != 1:
        raise InputError(f"The {name} must be a flat list, but they have shape {roots.shape}.")
    roots.imag[abs(roots.imag) <= _SAME_ROOT * abs(roots)] = 0
    unpaired = list(roots[roots.imag != 0])
    while unpaired:
        root = unpaired.pop()
        distances = abs(np.conj(unpaired) - root)
        if distances.min(initial=np.inf) > _SAME_ROOT * abs(root):
            raise InputError(
                f"The {name} hold {root:.6g} without its conjugate, and lrbt handles real systems "
                "only. Give complex roots in conjugate pairs."
            )
        del unpaired[distances.argmin()]
    return list(roots[roots.imag >= 0])


def _sections(zeros: list[complex], poles: list[complex]) -> list[_Section]:
    """Put each zero with the nearest poles that have room, so that each section is fairly flat."""
    sections = [_Section([], [p, p.conjugate()] if p.imag else [p]) for p in poles]
    # Pairs choose first, since they need room for two.
    for zero in sorted(zeros, key=lambda z: (not z.imag, min(abs(z - p) for p in poles))):
        free = [section for section in sections if len(section.zeros) < len(section.poles)]
        free.sort(key=lambda section: abs(section.poles[0] - zero))
        if not zero.imag:
            free[0].zeros.append(zero)
            continue
        if len(free[0].poles) == 2:
            taken = free[:1]
        else:
            taken = free[1:2] if len(free[1].poles) == 2 else free[:2]
        sections = [section for section in sections if all(section is not t for t in taken)]
        sections.append(_Section([zero, zero.conjugate()], [p for t in taken for p in t.poles]))
    return sections


def _in_good_order(sections: list[_Section]) -> list[tuple[_Section, int]]:
    """The sections, each with the power of two to divide by so that the signal peaks near one.

    Rounding between two sections grows with the peak gain before that point times the peak gain
    after it. Each step takes the section that keeps this product least.
    """
    if not sections:
        return []
    poles = np.concatenate([section.poles for section in sections])
    sizes = abs(poles[poles != 0]) if poles.any() else np.ones(1)
    w = np.concatenate([sizes, poles.imag[poles.imag > 0], [sizes.min() / 10, sizes.max() * 10]])

    def level(roots: list[complex]) -> Array:
        distances = abs(1j * w - np.array(roots)[:, None])
        return np.asarray(np.log2(np.maximum(distances, EPS * w)).sum(axis=0))

    # An unstable pole is balanced with an offset, and then makes no peak.
    levels = np.array(
        [level(z) - level([p if p.real < 0 else -abs(p) for p in ps]) for z, ps in sections]
    )
    whole, so_far, exponent = levels.sum(axis=0), np.zeros(len(w)), 0
    waiting, ordered = list(range(len(sections))), []
    while waiting:
        before = so_far + levels[waiting]
        best = int(np.argmin(before.max(axis=1) + (whole - before).max(axis=1)))
        so_far, previous, exponent = before[best], exponent, round(before[best].max())
        ordered.append((sections[waiting.pop(best)], exponent - previous))
    return ordered


def _realize(section: _Section, gain: float) -> Channel:
    """A section whose A shows its poles, and is near normal if they are lightly damped."""
    zeros, poles = np.array(section.zeros), np.array(section.poles)
    d, last = float(len(zeros) == len(poles)), poles[-1].real
    numerator_at_last = np.prod(last - zeros).real
    if len(poles) == 1:
        A, c = np.array([[last]]), np.array([numerator_at_last])
    else:
        # The states are (s − last) / denominator and link / denominator.
        link, square = _power_of_two(abs(poles).max()), poles[0].imag ** 2
        A = np.array([[poles[0].real, -square / link], [link, last]])
        slope = (poles - zeros).sum().real if d else len(zeros)
        c = np.array([slope, (numerator_at_last - d * square) / link])
    share = _power_of_two(math.sqrt(gain * abs(c).max()))
    return Channel(A, share * np.eye(len(A))[0], gain / share * c, gain * d)


def _power_of_two(size: float) -> float:
    return 2.0 ** round(math.log2(size)) if size else 1.0


def _ladder(b: list[Fraction], a: list[Fraction]) -> tuple[Array, Array, Array] | None:
    """Routh's tridiagonal form of b / a, whose controllability Gramian is I; None if unstable.

    The rows of Routh's table are polynomials rₖ of falling degree, with rₖ₊₁ = rₖ₋₁ − αₖ s rₖ.
    The states are √(2αₖ) rₖ / a, and b is expanded in the same rows.
    """
    upper, lower, rest = a[::2], a[1::2], list(b)
    ratios, weights = [], []
    while lower:
        if lower[0] <= 0:
            return None
        ratio, weight = upper[0] / lower[0], rest[0] / lower[0]
        rest[::2] = [x - weight * y for x, y in zip(rest[::2], lower, strict=True)]
        del rest[0]
        pairs = zip(upper[1:], [*lower[1:], Fraction(0)], strict=False)
        upper, lower = lower, [x - ratio * y for x, y in pairs]
        ratios.append(float(ratio))
        weights.append(float(weight))
    scales = np.array(ratios) ** -0.5
    links = scales[1:] * scales[:-1]
    A = np.diag(links, -1) - np.diag(links, 1)
    A[0, 0] = -a[1]
    return A, np.sqrt(2) * scales[0] * np.eye(len(A))[0], scales * weights / np.sqrt(2)


def _companion(b: list[Fraction], a: list[Fraction]) -> tuple[Array, Array, Array]:
    """The companion form of b / a, in a unit of frequency that is a power of two amid the poles."""
    count = max(k for k, value in enumerate(a) if value)
    product = abs(a[count])  # of the poles that are not zero
    octaves = math.log2(product.numerator) - math.log2(product.denominator)
    unit = Fraction(2) ** round(octaves / max(count, 1))
    A = la.companion([float(value / unit**k) for k, value in enumerate(a)])
    c = np.array([float(value / unit**k) for k, value in enumerate(b)])
    return float(unit) * A, np.eye(len(A))[0], c
