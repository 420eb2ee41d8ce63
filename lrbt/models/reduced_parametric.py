"""One small model for a whole range of parameters, with what is known of its error."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lrbt.errors import InputError, UnstableSystemError, format_pole
from lrbt.linalg import matrices
from lrbt.linalg.affine import (
    BETWEEN_FREQUENCIES,
    LEAST_GAIN,
    AffineSystem,
    is_definite_throughout,
    mapped,
    peak,
)
from lrbt.linalg.lazy import Product
from lrbt.linalg.matrices import Array, MatrixLike
from lrbt.linalg.residual_bound import ResidualBound, split
from lrbt.models.parameter import Parameter, checked_values, described, ranges_of
from lrbt.models.parametric import ParametricSystem, affine, has_mass
from lrbt.models.reduced import ReducedSystem
from lrbt.models.scales import Scales
from lrbt.parallel.threads import one_blas_thread
from lrbt.stepping.inputs import Input
from lrbt.support.names import GivenNames, names_of


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ReducedParametricSystem(ParametricSystem):
    """A small dense `ParametricSystem` that stands for a large one in all of its range.

    `lrbt.reduce` and `lrbt.load` build it. None of its methods needs a large matrix.

    Attributes
    ----------
    error_bound, relative_error : float
        The largest ``at(...).error_bound`` that a search of the range found: in the unit of
        outputs over inputs, and as a share of the peak gain at the same values.
    reference : ParametricSystem
        A reduced model of several times the order, from which `at` learns the error.
    reference_error : float
        What is allowed for the error of ``reference``, as a share of its peak gain. It comes from
        solves with the full model at sampled values.
    residual_factor : array or None
        If `bound_is_proved`, the matrix from which `at` finds the most that this error can be.
    field_error : float or None
        With ``fields=True``, the largest error of any state, as a share of the largest state.
    V, W, projector : array or None
        The full state is about ``V x̃``, and each term is Wᵀ·(the full term)·V. ``projector @ x``
        is the reduced state for a full state x. They are None in a model saved without them.
    input_scale, output_scale : array or None
        With these, errors are those of diag(output_scale)⁻¹ G diag(input_scale).
    A, B, C, D, E, parameters, input_names, output_names
        As for `ParametricSystem`, but all matrices are dense.

    Examples
    --------
    >>> import lrbt
    >>> plate = lrbt.gallery.heat(4)
    >>> loss = lrbt.Parameter((1, 10), A=-plate.E)  # to the air, in 1/s
    >>> family = lrbt.ParametricSystem(
    ...     plate.A, plate.B, plate.C, E=plate.E, parameters={"loss": loss}
    ... )
    >>> rom = lrbt.reduce(family, relative_error=0.05)
    >>> rom.order < family.order, rom.relative_error <= 0.05, rom.is_provably_stable
    (True, True, True)
    """

    error_bound: float
    relative_error: float
    reference: ParametricSystem
    reference_error: float
    field_error: float | None
    V: Array | None
    W: Array | None
    projector: Array | None
    input_scale: Array | None
    output_scale: Array | None
    residual_factor: Array | None = None

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        C: MatrixLike,
        D: MatrixLike | None = None,
        E: MatrixLike | None = None,
        *,
        parameters: Mapping[str, Parameter],
        error_bound: float,
        relative_error: float,
        reference: ParametricSystem,
        reference_error: float,
        field_error: float | None = None,
        residual_factor: Array | None = None,
        V: Array | None = None,
        W: Array | None = None,
        projector: Array | None = None,
        input_scale: ArrayLike | None = None,
        output_scale: ArrayLike | None = None,
        input_names: GivenNames = None,
        output_names: GivenNames = None,
    ) -> None:
        A, E = matrices.real_array("A", A), None if E is None else matrices.real_array("E", E)
        names: Any = {"input_names": input_names, "output_names": output_names}
        super().__init__(A, B, C, D, E, parameters=parameters, **names)
        if list(reference.parameters) != list(parameters) or reference.D.shape != self.D.shape:
            raise InputError("The reference must have the model's parameters, inputs and outputs.")
        vars(self).update(
            error_bound=matrices.real_number("error_bound", error_bound),
            relative_error=matrices.real_number("relative_error", relative_error),
            reference=reference,
            field_error=None if field_error is None else float(field_error),
            reference_error=matrices.real_number("reference_error", reference_error),
            input_scale=matrices.channel_scale("input", input_scale, self.n_inputs),
            output_scale=matrices.channel_scale("output", output_scale, self.n_outputs),
        )
        arrays = {"V": V, "W": W, "projector": projector, "residual_factor": residual_factor}
        for name, M in arrays.items():
            vars(self)[name] = None if M is None else matrices.frozen(M.view())

    @property
    def bound_is_proved(self) -> bool:
        """Whether the bound that `at` gives is proved at every value, and not only sampled."""
        return self.residual_factor is not None

    @property
    def is_provably_stable(self) -> bool:
        """Whether E(p) and −A(p) − A(p)ᵀ are symmetric positive definite in all of the range.

        The model is then stable at every value, and however the parameters in A, B and C change
        with time. Otherwise it was stable at the sampled values, and `at` checks each new one.
        """
        system, ranges = affine(self), ranges_of(self.parameters)
        return (
            all(M is None or matrices.is_symmetric(M) for M in system.E)
            and is_definite_throughout(system.E, ranges)
            and is_definite_throughout(mapped(np.negative, system.A), ranges)
        )

    def at(self, /, **values: float) -> ReducedSystem:
        """The small model for one value of each parameter, with its own ``error_bound``.

        The bound is the distance from ``reference`` at these values, plus that one's own error.
        The model is not balanced, so its ``hsv`` is empty. Its state means the same at all values.

        Parameters
        ----------
        **values : float
            A value within its range for every parameter, by name.

        Returns
        -------
        ReducedSystem

        Raises
        ------
        UnstableSystemError
            If the small model is unstable at these values.

        Examples
        --------
        >>> import lrbt
        >>> rate = lrbt.Parameter((0, 5), A=-1)
        >>> family = lrbt.ParametricSystem(-1, 1, 1, parameters={"rate": rate})
        >>> small = lrbt.reduce(family, relative_error=1e-3).at(rate=3)
        >>> bool(abs(small.transfer(0) - 0.25) <= small.error_bound)
        True
        """
        p = checked_values(self.parameters, values)
        with one_blas_thread():
            bound, _ = bound_and_gain(self, p)
            A, B, C, E = affine(self).at(p)
            W: Any = self.W
            if has_mass(self):
                A, B = np.linalg.solve(E, A), np.linalg.solve(E, B)
                W = None if W is None else Product(W, np.linalg.inv(E).T)
        kept = {name: getattr(self, name) for name in ("projector", "input_scale", "output_scale")}
        return ReducedSystem(
            A, B, C, self.D, error_bound=bound, hsv=(), V=self.V, W=W, **kept, **names_of(self)
        )

    def states(
        self,
        t: ArrayLike,
        u: Input,
        x0: ArrayLike | None = None,
        *,
        parameters: Mapping[str, Input],
        tol: float = 1e-6,
    ) -> Array:
        """The reduced states over time. The full state at ``t[i]`` is about ``V @ states[i]``.

        Parameters
        ----------
        t, u, x0, parameters, tol
            As for `simulate`. The times are in s, and ``x0`` is a reduced state.

        Returns
        -------
        array of shape (len(t), order)

        Examples
        --------
        >>> import lrbt
        >>> rate = lrbt.Parameter((0, 5), A=-1)
        >>> family = lrbt.ParametricSystem(-1, 1, 1, parameters={"rate": rate})
        >>> rom = lrbt.reduce(family, relative_error=1e-3)
        >>> states = rom.states([0, 50], 1, parameters={"rate": 3})
        >>> (rom.V @ states[-1]).round(2)
        array([0.25])
        """
        return np.vstack([X for X, _, _ in self._run(t, u, x0, parameters, tol)])

    def _summary(self) -> dict[str, object]:
        scaled = "" if self.input_scale is None and self.output_scale is None else ", scaled"
        field = {"field error": f"{self.field_error or 0:.3g} of the largest gain at any node"}
        return super()._summary() | {
            "error bound": f"{self.error_bound:.3g}{scaled}",
            "bound at a value": "proved" if self.bound_is_proved else "sampled",
            "relative error": f"{self.relative_error:.3g} of the peak gain",
            **({} if self.field_error is None else field),
            "stability": "proved" if self.is_provably_stable else "checked at samples",
        }


def scaled(system: AffineSystem, scales: Scales) -> AffineSystem:
    """The system whose transfer function is the scaled one."""
    B, C = (
        mapped(lambda B: B * scales.columns, system.B),
        mapped(lambda C: C / scales.rows, system.C),
    )
    return AffineSystem(system.A, B, C, system.E)


def bound_and_gain(rom: ReducedParametricSystem, values: Array) -> tuple[float, float]:
    """The error bound at these values, and the peak gain there."""
    own, reference = (
        scaled(affine(model), Scales.of(rom)).response(values) for model in (rom, rom.reference)
    )
    if (pole := max(own.poles, key=np.real)).real >= 0:
        raise UnstableSystemError(
            f"At {described(rom.parameters, values)}, the reduced model has the unstable pole "
            f"{format_pole(pole)}. Check the full model at these values. If it is stable, reduce "
            "it to a smaller error, or for a narrower range.",
            complex(pole),
        )
    (distance, _), (gain, _) = peak(reference, own), peak(reference, D=Scales.of(rom).gain(rom.D))
    margin = rom.reference_error * gain
    if rom.residual_factor is not None:
        small, ranges = affine(rom.reference), ranges_of(rom.parameters)
        terms = scaled(split(rom.residual_factor, small), Scales.of(rom))
        margin = max(margin, ResidualBound(terms, small, ranges)(values, reference)[0])
    return max(BETWEEN_FREQUENCIES * distance + margin, LEAST_GAIN * rom.error_bound), gain
