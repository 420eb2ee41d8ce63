"""The error budget: how accurate a computation is, and what share of that each stage may spend.

``tol`` is the accuracy that is promised: of each Hankel singular value over the largest, σ₁, or of
a Lyapunov equation's relative residual. The stages' shares of it stand here. What is
doubtful or meaningless is a multiple of tol, and `balancing/core/acceptance.py` has those.
"""

from dataclasses import dataclass, replace

#: The accuracy of the singular values, unless the user or the reduced model's error asks otherwise.
USUAL_TOL = 1e-8
#: The tols that lrbt chooses by itself. A tighter one is rounding, and with a looser one the
#: estimates of the error have too little to go by.
TIGHTEST_TOL, LOOSEST_TOL = 1e-13, 1e-3
#: tol·σ₁ as a share of the error that the reduced model may have. What that adds to its bound then
#: costs a state at most. A projection adds its error only once, so it may take five times as much.
_OF_MODEL, _OF_MODEL_IF_PROJECTED = 0.02, 0.1


@dataclass(frozen=True)
class Budget:
    """``tol``, and the ``error`` or ``relative_error`` of the model, if they may loosen it."""

    tol: float = USUAL_TOL
    error: float = 0.0
    relative_error: float = 0.0

    @classmethod
    def for_fields(cls, relative_error: float | None) -> "Budget":
        """For a model of all states, whose reference then takes about 1% of its error."""
        return cls(min(max(relative_error / 1000, 1e-12), 1e-6)) if relative_error else cls()

    def settle(self, largest: float = 0.0, *, projected: bool = False) -> "Budget":
        """The budget with its final tol, once σ₁ is known to be about ``largest``."""
        share = self.relative_error or (self.error / largest if largest else 0.0)
        share *= _OF_MODEL_IF_PROJECTED if projected else _OF_MODEL
        return Budget(max(self.tol, min(share, LOOSEST_TOL)))

    def tighten(self) -> "Budget":
        """For a first stage whose error a second one amplifies, and for another try."""
        return Budget(self.settle().tol / 100)

    def at_least(self, floor: float) -> "Budget":
        return replace(self, tol=max(self.tol, floor))

    # What the stages may spend, over σ₁.

    @property
    def singular_values(self) -> float:
        """The estimated error of each value, at which a method stops. It is only an estimate."""
        return 0.4 * self.tol

    @property
    def projection(self) -> float:
        """The error of a projection, over its largest gain, which is about 2σ₁."""
        return 0.15 * self.tol

    def of_structure(self, gain: float) -> float:
        """The absolute error of a structure's modes, for this largest gain."""
        return 0.05 * self.settle(gain / 2).tol * gain

    @property
    def negligible(self) -> float:
        """A singular value below this may be dropped, or never be met."""
        return 0.1 * self.tol

    @property
    def resolution(self) -> float:
        """Down to this, states count in the estimate of the error."""
        return 0.001 * self.tol

    @property
    def compression(self) -> float:
        """How much compression may change a factor's rows. Its Gramian changes by the square."""
        return 0.1 * min(self.tol, USUAL_TOL)

    @property
    def accepted(self) -> float:
        """A result that misses tol is an error, unless it is this accurate: then a warning."""
        return max(self.tol, 1e-10)

    def residual(self, *, alone: bool, real_poles: bool) -> float:
        """The relative residual at which ADI first stops.

        For an equation ``alone``, rounding may still add to it. In balancing, the singular values
        are then mostly accurate, though a sharp resonance weighs more than its residual suggests.
        """
        return self.tol * (0.9 if alone else 0.1 if real_poles else 0.01)
