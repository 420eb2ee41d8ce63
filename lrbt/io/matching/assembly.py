"""Reading the picked entries as the matrices of one model, with the same rows in each."""

import logging
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.io.formats.contents import Rows, check_shape
from lrbt.io.formats.stored import SYMMETRY_ADVICE, Stored, is_one_sided, mirrored
from lrbt.io.formats.text.lines import WRAPPED_ADVICE
from lrbt.io.matching.naming import Pick, Picks, Source, option
from lrbt.linalg.matrices import Matrix, dense, input_matrix, output_matrix, square_matrix

_log = logging.getLogger(__name__)
_T = TypeVar("_T")

SQUARE = ("A", "E", "K", "M", "damping")
#: A nearly empty A takes no room in its file, but its states take memory. So these limit its rows:
#: those that need no entries, and the further ones that each entry allows.
_MAX_EMPTY_ORDER, _ROWS_PER_ENTRY = 1_000_000, 100


class Assembly:
    """The square matrices among the ``picks``, of which A or K is first, decide the rows."""

    def __init__(self, source: Source, picks: Picks, symmetric: bool | None) -> None:
        self._source, self._picks, self._symmetric = source, picks, symmetric
        self._squares = {role: self._stored(picks[role]) for role in picks if role in SQUARE}
        letter, first = next(iter(self._squares.items()))
        labels = [each.labels for each in self._squares.values() if each.labels is not None]
        self._labels = np.unique(np.concatenate(labels)) if first.labels is not None else None
        self._order = max(first.matrix.shape, default=1)
        if self._labels is not None:
            self._order = len(self._labels)
        elif not first.is_complete:
            self._order = max(max(each.matrix.shape, default=1) for each in self._squares.values())
        if self._order > _MAX_EMPTY_ORDER + _ROWS_PER_ENTRY * first.matrix.size:
            raise InputError(
                f"{source.label}: {letter} declares {self._order:,} rows for only "
                f"{first.matrix.size:,} entries, which is above the limit. Check its header, or "
                "export it again."
            )

    def matrices(self) -> dict[str, Matrix]:
        """The matrix in each role. A wrong shape of any but B and C is left for the caller."""
        found = {}
        for role, pick in self._picks.items():
            _log.info("%s: %s is %s", self._source.label, role, pick.name)
            if role in SQUARE:
                found[role] = self._square(role, pick)
            elif role == "D":
                found[role] = self._placed(pick, self._stored(pick), ())
            else:
                parts = [self._port(role, part) for part in (pick, *pick.others)]
                found[role] = np.concatenate(parts, axis=int(role == "B"))
        return found

    def checked(self, function: Callable[..., _T], *arguments: Any, **keywords: Any) -> _T:
        """Call a function that checks matrices, and put the file's name before its complaint."""
        try:
            return function(*arguments, **keywords)
        except InputError as error:
            raise InputError(f"{self._source.label}: {error}") from error

    def _square(self, role: str, pick: Pick) -> Matrix:
        stored = self._squares[role]
        if role not in ("A", "K") and _is_vector(stored):  # a lumped mass
            M = self._placed(pick, stored, (int(stored.matrix.shape[0] == 1),))
            return sp.diags_array(1.0 * dense(M).ravel()) if max(M.shape) == self._order else M
        if self._symmetric and stored.is_upper:
            stored = Stored(sp.triu(stored.matrix))
        M = self._placed(pick, stored, (0, 1))
        if self._symmetric is None and stored.may_be_half and is_one_sided(M):
            raise InputError(
                f"{self._source.label} holds only one triangle of {pick.name}. {SYMMETRY_ADVICE}"
            )
        M = mirrored(M) if self._symmetric else M
        return self.checked(square_matrix, role, M) if role in ("A", "K") else M

    def _port(self, role: str, pick: Pick) -> Matrix:
        """Dense columns of B, or rows of C. They are checked while they may still be sparse."""
        stored, along = self._stored(pick), int(role != "B")
        axis, shape = along ^ pick.transposed, stored.matrix.shape
        # Filled up with zeros, a list of entries would fit either way round.
        if (stored.is_load and axis) or (not stored.is_complete and shape[axis] < max(shape)):
            raise InputError(
                f"{pick.name} in {self._source.label} lies the wrong way round: it would give "
                "more ports than it reaches states. To transpose it, add or remove .T."
            )
        M = self._placed(pick, stored, (axis,))
        if M.ndim == 2 and M.shape[along] != self._order:
            flipped = pick.name if pick.transposed else f"{pick.name}.T"
            hint = WRAPPED_ADVICE if max(M.shape) < math.prod(M.shape) == self._order else ""
            raise InputError(
                f"{self._source.label}: {pick.name} has shape {M.shape}, but as {role} it needs "
                f"{self._order} {('rows', 'columns')[along]}, one for each state. Name the right "
                f"matrix, as in {option(role, flipped if self._order in M.shape else 'NAME')}."
                f"{hint}"
            )
        self.checked(check_shape, role, M.shape)
        return self.checked((input_matrix, output_matrix)[along], M, self._order)

    def _stored(self, pick: Pick) -> Stored:
        stored = pick.entry.stored() if pick.entry.stored else Stored(pick.entry.read())
        is_rows = isinstance(stored.matrix, Rows)
        return Stored(stored.matrix.matrix(self._order)) if is_rows else stored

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
