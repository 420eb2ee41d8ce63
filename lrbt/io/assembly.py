"""Reading the picked entries as the matrices of one model, with the same rows in each."""

import math
from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.io.contents import Rows, check_shape
from lrbt.io.naming import Pick, Source
from lrbt.io.stored import SYMMETRY_ADVICE, Stored, is_one_sided, mirrored
from lrbt.linalg.matrices import Matrix, dense

_SQUARE = ("A", "E", "K", "M", "damping")
_OUTPUTS = ("C", "C_velocity")
#: A nearly empty A takes no room in its file, but its states take memory.
_MAX_EMPTY_ORDER = 1_000_000


class Assembly:
    """The square matrices among the ``picks``, of which A or K is first, decide the rows."""

    def __init__(self, source: Source, picks: Mapping[str, Pick], symmetric: bool | None) -> None:
        self._source, self._picks, self._symmetric = source, picks, symmetric
        self._squares = {role: self._stored(picks[role]) for role in picks if role in _SQUARE}
        letter, first = next(iter(self._squares.items()))
        labels = [each.labels for each in self._squares.values() if each.labels is not None]
        self._labels = np.unique(np.concatenate(labels)) if first.labels is not None else None
        self._order = max(first.matrix.shape, default=1)
        if self._labels is not None:
            self._order = len(self._labels)
        elif not first.is_complete:
            self._order = max(max(each.matrix.shape, default=1) for each in self._squares.values())
        if self._order > _MAX_EMPTY_ORDER + 100 * first.matrix.size:  # stored entries, if sparse
            raise InputError(
                f"{source.label}: {letter} declares {self._order:,} rows for only "
                f"{first.matrix.size:,} entries, which is above the limit. Check its header, or "
                "export it again."
            )

    def matrix(self, role: str) -> Matrix:
        """The matrix in this role. A wrong shape is left for the model to refuse."""
        pick, n = self._picks[role], self._order
        if role not in _SQUARE:
            return self._port(pick, None if role == "D" else int(role in _OUTPUTS))
        stored = self._squares[role]
        if role not in ("A", "K") and _is_vector(stored):  # a lumped mass
            M = self._placed(pick, stored, (int(stored.matrix.shape[0] == 1),))
            return sp.diags_array(1.0 * dense(M).ravel()) if max(M.shape) == n else M
        M = self._placed(pick, stored, (0, 1))
        if self._symmetric is None and stored.may_be_half and is_one_sided(M):
            raise InputError(
                f"{self._source.label} holds only one triangle of {pick.name}. {SYMMETRY_ADVICE}"
            )
        return mirrored(M) if self._symmetric else M

    def _port(self, pick: Pick, axis: int | None) -> Matrix:
        """B, C or D, whose ``axis`` runs over the model's rows."""
        if not pick.parts:
            stored = self._stored(pick)
            if axis is None:
                return self._placed(pick, stored, ())
            axis ^= pick.transposed
            # Filled up with zeros, a list of entries would fit either way round.
            shape = stored.matrix.shape
            if (stored.is_load and axis) or (not stored.is_complete and shape[axis] < max(shape)):
                raise InputError(
                    f"{pick.name} in {self._source.label} lies the wrong way round: it would give "
                    "more ports than it reaches states. To transpose it, add or remove .T."
                )
            return self._placed(pick, stored, (axis,))
        blocks = [self._port(part, 0) for part in pick.parts]
        for part, block in zip(pick.parts, blocks, strict=True):
            if block.shape[:1] != (self._order,):
                raise InputError(
                    f"{part.name} in {self._source.label} cannot be joined: it needs {self._order} "
                    "rows in B, or as many columns in C. To transpose it, add or remove .T."
                )
        M = sp.hstack([sp.coo_array(1.0 * block.reshape(self._order, -1)) for block in blocks])
        return M.T if pick.transposed else M

    def _stored(self, pick: Pick) -> Stored:
        entry = self._source.contents[pick.name]
        stored = entry.stored() if entry.stored else Stored(entry.read())
        if pick.is_rhs and stored.rhs is None:
            raise InputError(f"{pick.name} in {self._source.label} has no right-hand side.")
        if isinstance(stored.matrix, Rows):
            return Stored(stored.matrix.matrix(self._order))
        return Stored(stored.rhs) if pick.is_rhs else stored

    def _placed(self, pick: Pick, stored: Stored, axes: tuple[int, ...]) -> Matrix:
        """The matrix as picked, with the model's rows along these of its stored ``axes``."""
        M = stored.matrix
        if stored.labels is not None or not stored.is_complete:
            M = sp.coo_array(M)
            coords, shape = list(M.coords), list(M.shape)
            for axis in (0,) if stored.is_load else axes:
                if stored.labels is not None:
                    coords[axis] = self._rows(pick.name, stored)[coords[axis]]
                shape[axis] = max(shape[axis], self._order)
            check_shape(pick.name, tuple(shape), M.nnz)
            M = sp.coo_array((M.data, tuple(coords)), shape=tuple(shape))
        if pick.negated and M.dtype.kind in "biufc":
            M = M * np.float64(-1)  # as floats, since unsigned integers would wrap round
        return M.T if pick.transposed else M

    def _rows(self, name: str, stored: Stored) -> Matrix:
        known, labels = np.asarray([] if self._labels is None else self._labels), stored.labels
        if (missing := np.setdiff1d(np.asarray(labels), known)).size:
            raise InputError(
                f"{name} in {self._source.label} has node {missing[0].real:.0f} with degree of "
                f"freedom {missing[0].imag:.0f}, which the model's matrices have not. Export all "
                "files from one mesh, with FORMAT=MATRIX INPUT."
            )
        return np.searchsorted(known, np.asarray(labels))


def _is_vector(stored: Stored) -> bool:
    shape = stored.matrix.shape
    return len(shape) in (1, 2) and math.prod(shape) == max(shape) > 1
