"""From a choice of basis to the `ReducedParametricSystem` in the user's units."""

from typing import Any

import numpy as np
import scipy.linalg as la

from lrbt.linalg.affine import (
    AffineSystem,
    combination,
    definite_modes,
    mapped,
    symmetric_parts,
)
from lrbt.linalg.matrices import EPS, Array
from lrbt.linalg.residual_bound import side_by_side, split
from lrbt.models.parameter import Parameter
from lrbt.models.parametric import ParametricSystem, affine
from lrbt.models.reduced_parametric import ReducedParametricSystem, scaled
from lrbt.models.scales import Scales
from lrbt.parallel.rows import tall_product
from lrbt.parametric.compression.survey import Survey
from lrbt.parametric.projection import FamilyProjection
from lrbt.support.names import names_of


def assemble_model(
    family: ParametricSystem,
    scales: Scales,
    reference: FamilyProjection,
    survey: Survey,
    residual_factor: Array | None,
) -> ReducedParametricSystem:
    """The model of ``survey``, in states for which E is the identity in the middle of the range."""
    problem, samples, center = survey.problem, survey.samples, survey.problem.center
    T = _normalizing(*survey.model.at(center)[::3])
    small, basis = survey.model, survey.choice.V
    if T is not None:
        small, basis = small.projected(T, T), basis @ T
    A = symmetric_parts(small.A) if problem.symmetric else small.A
    E = symmetric_parts(small.E) if problem.symmetric_mass else small.E
    if T is not None and all(M is None for M in E[1:]):
        E = [None] * len(E)

    V = W = tall_product(reference.V, basis)
    if problem.left is not None and problem.right is not None:
        V, W = problem.right[:, None] * V, problem.left[:, None] * W
    projector = combination(mapped(lambda E: E.T @ W, affine(family).E), center).T

    inverse = Scales(*(None if s is None else 1 / s for s in (scales.inputs, scales.outputs)))
    if residual_factor is not None:
        residual_factor = side_by_side(scaled(split(residual_factor, reference.small), inverse))

    def arguments(system: AffineSystem) -> dict[str, Any]:
        return _arguments(family, scaled(system, inverse))

    return ReducedParametricSystem(
        **arguments(AffineSystem(A, small.B, small.C, E)),
        error_bound=max(sample.bound for sample in samples),
        relative_error=max(sample.bound / survey.gain(sample) for sample in samples),
        reference=ParametricSystem(**arguments(reference.small)),
        reference_error=survey.margin,
        residual_factor=residual_factor,
        field_error=max(sample.field_error for sample in samples) if problem.fields else None,
        V=V,
        W=W,
        projector=la.solve(projector.dot(V), projector) if T is None else projector,
        input_scale=scales.inputs,
        output_scale=scales.outputs,
    )


def _normalizing(A: Array, E: Array) -> Array | None:
    """T with TᵀET = I, if E is symmetric and definite. Where it can, it makes A diagonal too."""
    if modes := definite_modes(A, E):
        return modes[1][:, ::-1]
    masses, T = la.eigh(E)
    rounding = len(E) * EPS * abs(masses).max()
    if abs(E - E.T).max() > rounding or masses[0] < -rounding:
        return None
    return np.asarray(T / np.sqrt(np.maximum(masses, rounding)))


def _arguments(family: ParametricSystem, system: AffineSystem) -> dict[str, Any]:
    """The keywords for a model like ``family``, but with the terms of ``system``."""
    columns = zip(system.A, system.B, system.C, system.E, strict=True)
    constant, *others = (dict(zip("ABCE", terms, strict=True)) for terms in columns)
    parameters = {
        name: Parameter(parameter.range, **terms)
        for (name, parameter), terms in zip(family.parameters.items(), others, strict=True)
    }
    return {**constant, "D": family.D, "parameters": parameters, **names_of(family)}
