"""Growing a `Galerkin` projection where its error is largest, on solves that need not be exact.

At s = iω, the small system's error is exactly ``r_cᵀ (K + sE)⁻¹ r_b``: the product of the residuals
of the inputs' and the outputs' responses. The frequencies are split into bands, each with a real
shift. A round has two steps:

1. In each band, solve roughly for a few random sums of its residuals. The solutions' energy
   estimates the error in the whole band, for all ports at once.
2. In the worst bands, solve for as many combinations of ports as that error has directions, and
   only as closely as the aim needs. Add the leading directions of these solutions.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrbt.errors import ConvergenceError
from lrbt.linalg.matrices import Array
from lrbt.parallel.rows import tall_product
from lrbt.projection.galerkin import Galerkin, SmallSystem
from lrbt.projection.ports import Ports
from lrbt.projection.rounds import GROWTH, MINOR
from lrbt.solvers.protocol import EXACT, ROUGH
from lrbt.solvers.space import Space

#: The frequencies in a decade at which residuals are sampled. Without resonances they vary slowly.
_PER_DECADE = 3
#: The random sums for an estimate; twice as many if there are many ports.
_SAMPLES = 4
#: The estimate's factor for unlucky samples. The true error is typically a fifth of the estimate,
#: since that sums over a band's frequencies, each amplified as much as any mode could be.
_SAFETY = 1.2
#: The ratio of error to aim above which two more rounds are certain, so that one sample will do.
_FAR = 1e3
#: The share of the aim down to which a band is worked on, so that it is seldom visited again. A
#: solve's own error may have as much energy.
_OVERSHOOT = 0.05
#: The combinations of ports that are solved for each direction that a band's error seems to have.
#: Random combinations find the leading directions only if there are some to spare.
_OVERSAMPLING = 3
#: The columns that a round may solve for on each side, however small the basis still is.
_COLUMNS = 16


@dataclass(eq=False)
class _Band:
    """The ``points`` s = iω that the real point ``rate`` serves, and their error when last seen.

    ``widths`` says for each side how many combinations of ports are worth solving for. An error
    that ``is_rough`` comes from one sample, which will do to choose bands by, but not to finish.
    """

    rate: float
    points: Array
    error: float = np.inf
    widths: Sequence[int] = ()
    is_rough: bool = True


class Greedy:
    """A `Projection` whose ``error`` is an estimate. It takes any solver and number of ports."""

    def __init__(self, space: Space, ports: Ports) -> None:
        self._space, self._random = space, np.random.default_rng(0)
        self.galerkin = Galerkin(space, ports.loads, loose=True)
        b, c = ports.sizes
        # Each side's loads are mixed to the energy one, so that errors are in units of b·c.
        self._unit, self._mixes = b * c, [np.eye(len(ports.energies[0])) / b]
        if ports.link is None:
            self._mixes.append(np.eye(len(ports.energies[1])) / c)
        else:  # one side for both: a cross term is at most half of the largest energy
            both = np.hstack([self._mixes[0], ports.link / c]) / np.sqrt(2)
            self._mixes = [la.qr(both.T, mode="economic")[1].T]

        # Begin with the leading steady states. Many outputs matter little beside a few inputs.
        most = 2 * min(map(len, self._mixes)) + _SAMPLES
        spectra = map(np.linalg.eigh, ports.energies[: len(self._mixes)])
        leading = [Q[:, sizes > MINOR * sizes.max()][:, -most:] for sizes, Q in spectra]
        if not self.galerkin.extend(np.hstack(list(map(tall_product, ports.states, leading)))):
            raise ConvergenceError("The steady states give nothing to project onto.")
        slowest = 1 / self.galerkin.modes.tau.max()
        self._bands = _split_into_bands(slowest, space.shifts(slowest, sum(map(len, self._mixes))))
        self.shifts = [0j]
        self._estimate(self._bands, 0.0)

    @property
    def error(self) -> float:
        return max(band.error * (_FAR if band.is_rough else 1) for band in self._bands)

    def gain(self) -> float:
        return max(self.galerkin.gain(1j * band.rate) for band in self._bands)

    def small(self) -> SmallSystem:
        A, (B, Ct), V = self.galerkin.standard_form()
        return SmallSystem(A, B, Ct.T, V)

    def advance(self, aim: float) -> bool:
        for band in self._bands:
            band.error = max(band.error, 2 * aim) if band.is_rough else band.error
        due = sorted((band for band in self._bands if band.error > aim), key=lambda b: -b.error)
        columns = np.cumsum([max(band.widths) for band in due])
        most = max(_COLUMNS, GROWTH * self.galerkin.basis.size)
        worst = due[: max(1, int(np.sum(columns <= most)))]
        self.shifts += [complex(-band.rate) for band in worst]
        sides = range(len(self._mixes))
        found = np.hstack([Y for side in sides for Y in self._find_directions(side, worst, aim)])
        if not self.galerkin.extend(found):
            return False
        del found
        # Enriching one band lowers the errors of its neighbours too.
        self._estimate(due, aim)
        return True

    def _estimate(self, bands: Sequence[_Band], aim: float) -> None:
        is_rough = max(band.error for band in bands) > _FAR * aim
        is_rough &= max(map(len, self._mixes)) <= _SAMPLES
        sides = []
        for side, mix in enumerate(self._mixes):
            count = 1 if is_rough else _SAMPLES * (1 + (len(mix) > 2 * _SAMPLES))
            weights = [mix @ self._draw_normal(len(band.points), len(mix), count) for band in bands]
            solved = self._solve(side, bands, weights, [ROUGH] * len(bands))
            sides.append([energies for _, energies in solved])
        for band, *samples in zip(bands, *sides, strict=True):
            ranks = [_effective_rank(energies) for energies in samples]
            # Samples add up all directions, of which only the largest counts.
            pairs = zip(samples, ranks, strict=True)
            sizes = [np.linalg.norm(M, 2) / len(M) / np.sqrt(rank) for M, rank in pairs]
            band.error = _SAFETY * self._unit * float(np.sqrt(sizes[0] * sizes[-1]))
            band.is_rough = is_rough
            band.widths = [
                min(len(mix), math.ceil(_OVERSAMPLING * rank))
                for mix, rank in zip(self._mixes, ranks, strict=True)
            ]

    def _find_directions(self, side: int, bands: Sequence[_Band], aim: float) -> Iterator[Array]:
        """For each band, what the basis lacks most on one side."""
        mix, weights = self._mixes[side], []
        for band in bands:
            if self._space.skewness and len(mix) < _SAMPLES:
                # With a flow, even one port's residuals differ from frequency to frequency.
                weights.append(mix @ self._draw_normal(len(band.points), len(mix), _SAMPLES))
            else:  # orthonormal combinations do not distort the sizes of the directions
                Q, _ = np.linalg.qr(self._random.standard_normal((len(mix), band.widths[side])))
                weights.append(self._draw_normal(len(band.points), 1, 1) * (mix @ Q))
        shares = np.array([_OVERSHOOT * aim / band.error for band in bands])
        accuracies = np.sqrt(shares).clip(EXACT, ROUGH)
        solved = self._solve(side, bands, weights, accuracies)
        for (Y, energies), share in zip(solved, shares, strict=True):
            sizes, directions = np.linalg.eigh(energies)
            yield tall_product(Y, directions[:, sizes >= max(share, MINOR) * sizes.max()])

    def _solve(
        self, side: int, bands: Sequence[_Band], weights: Sequence[Array], accuracies: Array | list
    ) -> Iterator[tuple[Array, Array]]:
        """For each band, the solutions for weighted sums of its residuals, and their energies.

        ``weights[band][point]`` has a row for each port and a column for each sum.
        """
        sums = [self._sum_over_points(side, *each) for each in zip(bands, weights, strict=True)]
        R = self.galerkin.residuals(side, *map(np.hstack, zip(*sums, strict=True)))
        widths = [each.shape[2] for each in weights]
        shifts = np.repeat([-band.rate for band in bands], widths)
        Y = self._space.solve(shifts, R, np.repeat(accuracies, widths), transposed=bool(side))
        energies = -self._space.inner(R, Y)
        for end, width in zip(np.cumsum(widths), widths, strict=True):
            j = slice(end - width, end)
            yield Y[:, j], (energies[j, j] + energies[j, j].T) / 2

    def _sum_over_points(self, side: int, band: _Band, weights: Array) -> list[Array]:
        """The inputs, the modes and their rates, summed over the band's points."""
        terms = []
        for s, mix in zip(band.points, weights, strict=True):
            # The most that any mode makes a solve at s exceed one with the band's shift, in energy.
            amplification = np.hypot(1, band.rate / abs(s)) * (1 + self._space.skewness)
            inputs = np.sqrt(amplification) * mix
            modes = self.galerkin.response(side, s, inputs)
            terms.append([inputs.real, modes.real, (s * modes).real])
        return [np.sum(parts, axis=0) for parts in zip(*terms, strict=True)]

    def _draw_normal(self, *shape: int) -> Array:
        return self._random.standard_normal((*shape, 2)).view(complex)[..., 0]


def _effective_rank(energies: Array) -> float:
    """How many directions random samples come from: the more, the closer to orthogonal they are."""
    if len(energies) == 1:
        return 1.0
    apart = ~np.eye(len(energies), dtype=bool)
    products = np.outer(energies.diagonal(), energies.diagonal())[apart].sum()
    return float(max(1.0, products / max((energies[apart] ** 2).sum(), np.finfo(float).tiny)))


def _split_into_bands(slowest: float, shifts: Sequence[float]) -> list[_Band]:
    """A band for zero and for each shift, which meet halfway on a logarithmic scale.

    The first and the last reach so far out that the residuals have settled to their limits.
    """
    centres = np.array([slowest, *np.abs(shifts)])
    edges = [0.3 * slowest, *np.sqrt(centres[1:] * centres[:-1]), 30 * centres[-1]]
    bands = []
    for rate, low, high in zip([0.0, *centres[1:]], edges, edges[1:], strict=False):
        count = int(np.ceil(_PER_DECADE * np.log10(high / low)))
        bands.append(_Band(rate, 1j * np.geomspace(low, high, 2 * count + 1)[1::2]))
    return bands
