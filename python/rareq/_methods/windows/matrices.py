"""Exponentials of many small matrices at once, each kept as a scale and a matrix of order 1."""

from typing import NamedTuple

import numpy as np

from rareq._arrays import Array

# Terms of Taylor's series, for a norm of at most 1/2: the rest is below 1e-16.
_TERMS = 14


class Scaled(NamedTuple):
    """exp(log_scales[i]) · matrices[i], with no negative entry."""

    log_scales: Array
    matrices: Array

    def squared(self) -> "Scaled":
        squares = self.matrices @ self.matrices
        tops = squares.max(axis=(1, 2))
        return Scaled(2 * self.log_scales + np.log(tops), squares / tops[:, None, None])


def exponentials(matrices: Array) -> Scaled:
    """Of matrices that are negative only on the diagonal, by squaring without subtraction."""
    identity = np.eye(matrices.shape[1])
    shifts = np.einsum("ijj->ij", matrices).min(axis=1)
    positive = matrices - shifts[:, None, None] * identity
    halvings = np.ceil(np.log2(np.maximum(2 * positive.sum(axis=2).max(axis=1), 1)))
    small = positive / np.exp2(halvings)[:, None, None]
    series = identity + small / _TERMS
    for term in range(_TERMS - 1, 0, -1):
        series = identity + small @ series / term
    log_scales = shifts / np.exp2(halvings)
    for done in range(int(halvings.max(initial=0))):
        due = halvings > done
        log_scales[due], series[due] = Scaled(log_scales[due], series[due]).squared()
    return Scaled(log_scales, series)
