"""The error from each input to each output, relative to that channel's own gain.

The minimal balanced model stands in for the full one, so this costs no large factorization.
"""

from dataclasses import dataclass

import numpy as np

from lrbt.analysis.peak import peak_error
from lrbt.linalg.matrices import Array
from lrbt.models.reduced import ReducedSystem
from lrbt.models.scales import Scales

#: The stand-in resolves a channel if its own bound is at most this share of the channel's gain.
_RESOLVED = 0.01
#: A poor channel's least relative error: by itself, and as a multiple of the strongest channel's.
_POOR, _WORSE = 0.05, 10


@dataclass(frozen=True, eq=False)
class Channels:
    """Peak ``gains`` in the user's units, and the peak ``errors`` over them; NaN if unresolved."""

    gains: Array
    errors: Array
    scales: Scales

    @classmethod
    def of(cls, minimal: ReducedSystem, rom: ReducedSystem) -> "Channels":
        s, scales = rom.offset + 1j * peak_error(minimal, rom).frequencies, Scales.of(rom)
        G = minimal.transfer(s)
        gains, errors = abs(G).max(axis=0), abs(G - rom.transfer(s)).max(axis=0)
        resolved = _RESOLVED * scales.gain(gains) > minimal.error_bound
        return cls(gains, errors / np.where(resolved, gains, np.nan), scales)

    @property
    def poor(self) -> Array:
        """Marks the channels that are neglected, and inputs and outputs that are not resolved."""
        strongest = self.errors.flat[self.scales.gain(self.gains).argmax()]
        unknown = np.isnan(self.errors)
        lost = unknown.all(axis=0) | unknown.all(axis=1, keepdims=True)
        neglected = self.errors > max(_POOR, _WORSE * strongest)
        return np.asarray(neglected | (lost & (self.gains > 0) & ~unknown.all()))

    def even_scales(self) -> tuple[Array, Array]:
        """Sizes of the inputs and outputs with which the strongest channel of each is alike."""
        strongest = self.gains.max(axis=0)
        inputs = strongest.max() / np.where(strongest > 0, strongest, strongest.max())
        outputs = (self.gains * inputs).max(axis=1)
        return inputs, np.where(outputs > 0, outputs / outputs.max(), 1.0)
