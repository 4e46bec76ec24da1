"""A value together with the means to apply its derivative."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtm.constants import Array


@dataclass(frozen=True, eq=False)
class Linearised:
    """`tangent` maps changes of the inputs, each (column, level), to changes (column, element) of `value`.

    `adjoint` is its transpose for one vector: it maps a gradient by `value` to the gradient by each input.
    """

    value: Array
    tangent: Callable[..., Array]
    adjoint: Callable[[Array], Any]


def onto_ends(lower: Array, upper: Array) -> Array:
    """Sum at each level what the layers give to their lower and their upper ends."""
    total = np.zeros((*lower.shape[:-1], lower.shape[-1] + 1))
    total[..., :-1] = lower
    total[..., 1:] += upper
    return total
