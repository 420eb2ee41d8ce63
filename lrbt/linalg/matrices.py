"""Turning what users pass into checked, read-only float64 matrices and numbers."""

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from lrbt.errors import InputError

Array: TypeAlias = NDArray[Any]
#: A NumPy array or a SciPy ``csc_array``.
Matrix: TypeAlias = Any
#: Nested lists, an array of any real type, or a sparse matrix of any format.
MatrixLike: TypeAlias = Any

EPS = float(np.finfo(np.float64).eps)

#: Relative to the geometric mean of its two diagonal entries: the most noise in an entry, and the
#: least size of a strong one. Assembling quadratic tetrahedra leaves a noise of about one EPS.
_NOISE, _STRONG = 32 * EPS, 1e-4
#: Two large matrices are compared in pieces, which need little memory.
_COLUMNS_AT_ONCE = 4096


def dense(M: Matrix) -> Array:
    """``M`` as a NumPy array; not a copy if it is one already."""
    return np.asarray(M.toarray() if sp.issparse(M) else M)


def times(E: Matrix | None, X: Array) -> Array:
    """``E X``, where None stands for the identity."""
    if E is None:
        return X
    if not (sp.issparse(E) and X.ndim == 2 and X.flags.f_contiguous and len(X) > 2_000):
        return np.asarray(E @ X)
    # SciPy would first copy X to row-major order, which takes longer than the product.
    product = np.empty((E.shape[0], X.shape[1]), np.result_type(E.dtype, X.dtype), order="F")
    for column, source in zip(product.T, X.T, strict=True):
        column[:] = E @ source
    return product


def parts(X: Array) -> Array:
    """The real and the imaginary part of each complex column, side by side."""
    return np.ascontiguousarray(X).view(float)


def norms(stack: Array) -> Array:
    """The 2-norm of a matrix, or of each in a stack."""
    return np.asarray(np.linalg.svd(stack, compute_uv=False).max(axis=-1, initial=0))


def transposed(E: Matrix | None) -> Matrix | None:
    """``Eᵀ``, where None stands for the identity."""
    return None if E is None else E.T


def biorthogonal(V: Array, W: Array, E: Matrix | None = None) -> Array:
    """The basis with the span of ``W`` for which ``Wᵀ E V = I``."""
    return np.asarray(W @ np.linalg.inv(W.T @ times(E, V)).T)


def entries(M: Matrix) -> Array:
    """The stored entries of ``M``, not copied."""
    return np.asarray(M.data if sp.issparse(M) else M)


def magnitudes(M: Matrix) -> Matrix:
    """``abs(M)``, for products with it. A sparse one shares the indices of ``M``."""
    if sp.issparse(M) and M.format in ("csc", "csr"):
        return type(M)((abs(M.data), M.indices, M.indptr), shape=M.shape)
    return abs(M)


def is_symmetric(M: Matrix) -> bool:
    """Whether ``M`` is symmetric up to the rounding of its assembly.

    An entry in which terms have cancelled is mere noise, so it is judged against its two diagonal
    entries. A weak one-way coupling looks the same if its states have very different units. So
    noise must lie between states that strong entries connect, which ties their units together.
    """
    M = sp.csc_array(M.T if sp.issparse(M) and M.format == "csr" else M)
    mirror = M.T.tocsc(copy=True)
    mirror.sum_duplicates()
    parts = ("data", "indices", "indptr")
    if all(np.array_equal(getattr(M, part), getattr(mirror, part)) for part in parts):
        return True
    # Most matrices that are not symmetric show it in their sums. The diagonal is the first scale
    # for those, since the magnitudes are a further copy of the entries.
    ones = np.ones(M.shape[0])
    if (gap := abs(M @ ones - ones @ M).max()) > _STRONG * abs(M.diagonal()).max():
        sizes = magnitudes(M)
        if gap > _STRONG * max((sizes @ ones).max(), (ones @ sizes).max()):
            return False
    order, roots = M.shape[0], np.sqrt(abs(M.diagonal()))
    noisy = []
    for start in range(0, order, _COLUMNS_AT_ONCE):
        stop = min(start + _COLUMNS_AT_ONCE, order)
        block = mirror[:, start:stop]
        difference = abs(M[:, start:stop] - block)
        skew = sp.coo_array(difference.multiply(difference > 8 * EPS * abs(block)))
        i, j = skew.row, skew.col + start
        if (skew.data > _NOISE * roots[i] * roots[j]).any():
            return False
        noisy.append((i, j))
        scales = roots[block.indices] * np.repeat(roots[start:stop], np.diff(block.indptr))
        mirror.data[slice(*mirror.indptr[[start, stop]])] = abs(block.data) > _STRONG * scales
    mirror.eliminate_zeros()  # which leaves the strong entries
    groups = connected_components(mirror.T, connection="strong")[1]
    return all(np.array_equal(groups[i], groups[j]) for i, j in noisy)


def frozen(M: Matrix) -> Matrix:
    """Make ``M`` read-only, and return it."""
    for part in (M.data, M.indices, M.indptr) if sp.issparse(M) else (M,):
        part.flags.writeable = False
    return M


def real_array(name: str, value: MatrixLike) -> Array:
    """A dense float64 copy of ``value``, whose entries must be real and finite."""
    if value is None:
        raise InputError(f"{name} is missing; pass an array or a sparse matrix.")
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill them first.")
    try:
        array = dense(value)
        if array.dtype.kind == "O":
            array = array.astype(complex)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} is not a rectangular array of numbers (it is a {type(value).__name__})."
        ) from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, but its entries have type {array.dtype}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} contains NaN or infinity; every entry must be finite.")
    if array.dtype.kind == "c" and array.imag.any():
        raise InputError(
            f"{name} has complex entries, and lrbt handles real systems only. "
            "Write the system for the real and imaginary parts, at twice the order."
        )
    return np.array(array.real, dtype=np.float64)


def square_matrix(name: str, value: MatrixLike, order: int | None = None) -> Matrix:
    """A checked copy of a square matrix: ``csc_array`` if it was sparse, else an array."""
    if sp.issparse(value) and value.ndim == 2:
        M = _real_sparse(name, value)
    else:
        M = real_array(name, value)
        M = M.reshape(1, 1) if M.size == 1 and M.ndim < 2 else M
    if M.ndim != 2 or M.shape[0] != M.shape[1] or M.shape[0] == 0:
        raise InputError(f"{name} must be a non-empty square matrix, but has shape {M.shape}.")
    if order is not None and M.shape[0] != order:
        raise InputError(f"{name} must have A's shape {(order, order)}, but has shape {M.shape}.")
    return frozen(M)


def _real_sparse(name: str, value: MatrixLike) -> Matrix:
    # The entries become floats before duplicates are summed, so small integers cannot wrap round.
    if value.format not in ("csr", "csc", "coo"):
        value = value.tocoo()
    data = real_array(name, value.data)
    if value.format == "coo":
        M = sp.coo_array((data, value.coords), shape=value.shape).tocsc()
    else:
        layout = sp.csr_array if value.format == "csr" else sp.csc_array
        try:
            M = layout((data, value.indices, value.indptr), shape=value.shape)
            M.check_format()
        except ValueError as error:
            raise InputError(f"{name} is not a well-formed sparse matrix: {error}.") from error
        M = M.tocsc()
    # Short indices save a quarter of the memory, and of the time of a product.
    kind = np.int32 if max(M.nnz, *M.shape) < 2**31 else np.int64
    M.indices, M.indptr = (
        part.astype(kind, copy=value.format == "csc") for part in (M.indices, M.indptr)
    )
    M.sum_duplicates()
    M.eliminate_zeros()
    return M


def input_matrix(value: MatrixLike, order: int) -> Array:
    """B as a dense ``order × m`` array. A vector is one column."""
    return _port_matrix("B", value, order, axis=0)


def output_matrix(value: MatrixLike, order: int) -> Array:
    """C as a dense ``p × order`` array. A vector is one row."""
    return _port_matrix("C", value, order, axis=1)


def _port_matrix(name: str, value: MatrixLike, order: int, axis: int) -> Array:
    M = real_array(name, value)
    shape = M.shape
    if M.ndim < 2:
        M = M.reshape((-1, 1) if axis == 0 else (1, -1))
    if M.ndim != 2 or M.shape[axis] != order:
        hint = " Is it transposed?" if M.ndim == 2 and M.shape[1 - axis] == order else ""
        raise InputError(
            f"{name} must have {order} {('rows', 'columns')[axis]}, one for each state of A, "
            f"but has shape {shape}.{hint}"
        )
    if M.size == 0:
        raise InputError(f"{name} is empty; a system needs at least one input and one output.")
    return frozen(M)


def feedthrough_matrix(value: MatrixLike | None, outputs: int, inputs: int) -> Array:
    """D as a dense ``outputs × inputs`` array. None and the scalar 0 mean no feedthrough."""
    shape = (outputs, inputs)
    D = real_array("D", 0.0 if value is None else value)
    if D.ndim == 0 and D == 0:
        D = np.zeros(shape)
    elif D.ndim < 2 and 1 in shape and D.size == outputs * inputs:
        D = D.reshape(shape)
    if D.shape != shape:
        raise InputError(
            f"D must have shape {shape} (the rows of C by the columns of B), "
            f"but has shape {D.shape}."
        )
    return frozen(D)


def check_magnitude(name: str, M: Array) -> None:
    """Raise unless the squares of M's largest entries are well within double precision."""
    if (size := abs(M).max()) and not 1e-100 <= size <= 1e100:
        raise InputError(
            f"The largest entry of {name} is {size:.0e}, so its Gramian would leave the range of "
            "double precision. Choose units that put it between 1e-100 and 1e100."
        )


def real_number(name: str, value: Any) -> float:
    """``value`` as a float; it must be real and finite."""
    if type(value) is float and math.isfinite(value):  # several times faster, for long schedules
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite real number, not {value!r}.")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    """``value`` as a float above zero."""
    if real_number(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value}.")
    return float(value)


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    """``value`` as an int of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < minimum:
        raise InputError(f"{name} must be at least {minimum}, not {value}.")
    return int(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """``value``, which must be one of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def frequency_band(value: Any) -> tuple[float, float]:
    """``value`` as a lowest and a highest frequency."""
    band = real_array("band", value).ravel()
    if len(band) != 2 or not 0 <= band[0] < band[1]:
        raise InputError(
            f"band must be two frequencies in rad/s, with 0 ≤ lowest < highest, not {value!r}."
        )
    return float(band[0]), float(band[1])


def complex_points(s: Any) -> Array:
    """``s`` as an array of finite complex numbers."""
    try:
        points = np.asarray(s, dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError("s must be a complex number or an array of them.") from error
    if not np.isfinite(points).all():
        raise InputError("s contains NaN or infinity; every point must be finite.")
    return points


def channel_scale(side: str, value: Any, count: int) -> Array | None:
    """The typical size of each "input" or "output". One number stands for all."""
    if value is None:
        return None
    scale = real_array(f"{side}_scale", value)
    if scale.size not in (1, count) or scale.squeeze().ndim > 1 or (scale <= 0).any():
        raise InputError(
            f"{side}_scale must hold a positive size for each {side} ({count} in all), "
            f"not {scale.tolist()}."
        )
    return np.asarray(frozen(scale.ravel() * np.ones(count)))


def state_vector(name: str, value: MatrixLike, order: int) -> Array:
    """One state, as a vector of ``order`` entries."""
    x = real_array(name, value)
    if x.size != order or x.squeeze().ndim > 1:
        raise InputError(f"{name} must be a vector of {order} states, but has shape {x.shape}.")
    return x.ravel()


def state_columns(name: str, value: MatrixLike, order: int) -> Array:
    """One state, or several as columns, as a dense matrix with ``order`` rows."""
    X = real_array(name, value)
    if X.ndim < 2 or X.shape == (1, order):
        X = X.reshape(-1, 1)
    if X.ndim != 2 or len(X) != order or not X.size:
        hint = " Is it transposed?" if X.ndim == 2 and X.shape[1] == order else ""
        raise InputError(
            f"{name} must be a state of the full model, with {order} entries, or columns of such "
            f"states, but has shape {np.shape(value)}.{hint}"
        )
    return X
