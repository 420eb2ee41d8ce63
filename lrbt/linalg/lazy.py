"""Matrices that are kept as their factors, because they may be too large to form."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lrbt.errors import OutOfMemoryError
from lrbt.linalg.matrices import Array, Matrix, frozen
from lrbt.support import memory


@dataclass(frozen=True, eq=False)
class Kronecker:
    """``outer ⊗ inner``, as far as ``@`` goes."""

    outer: Matrix
    inner: Matrix

    @property
    def shape(self) -> tuple[int, int]:
        (a, b), (c, d) = self.outer.shape, self.inner.shape
        return a * c, b * d

    def __matmul__(self, X: Array) -> Array:
        shape = (self.shape[0], *X.shape[1:])
        if (size := 8 * np.prod(shape, dtype=float)) > memory.available():
            raise OutOfMemoryError(
                f"An array of shape {shape} needs {size / 1e9:.3g} GB, and this process may use "
                f"{memory.available() / 1e9:.3g} GB. Ask for fewer columns, or use a coarser grid."
            )
        blocks = self.outer @ X.reshape(self.outer.shape[1], -1)
        product = np.empty((len(blocks), self.inner.shape[0], *X.shape[1:]), blocks.dtype)
        for block, rows in zip(blocks, product, strict=True):
            rows[:] = self.inner @ block.reshape(-1, *X.shape[1:])
        return product.reshape(shape)


@dataclass(frozen=True, eq=False)
class Product:
    """``left @ right``, which is multiplied out when NumPy asks for it as an array."""

    left: Any
    right: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.left.shape[0], *self.right.shape[1:])

    def __len__(self) -> int:
        return self.shape[0]

    def __matmul__(self, X: Array) -> Array:
        return np.asarray(self.left @ (self.right @ X))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.left @ self.right, dtype)


@dataclass(frozen=True, eq=False)
class Transposed:
    """The transpose of a `Product` or of an array."""

    product: Product | Array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.product, dtype).T


class OnRequest:
    """An attribute that is None or a read-only array. A `Product` is formed when first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, holder: object, value: Any) -> None:
        vars(holder)[self._name] = frozen(value.view()) if isinstance(value, np.ndarray) else value

    def __get__(self, holder: object, owner: type | None = None) -> Array | None:
        value = None if holder is None else vars(holder).get(self._name)
        if value is not None and not isinstance(value, np.ndarray):
            value = vars(holder)[self._name] = frozen(np.asarray(value))
        return value
