"""A tabulated response: a line shape, a channel's passband, a field of view or an antenna pattern."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]


@dataclass(frozen=True, eq=False)
class Response:
    """Piecewise linear in the offset from the nominal position, and zero outside. The scale is free.

    `unit` is that of the offsets: "cm-1", "km" or "deg". A line shape may hold for `valid_cm1` alone.
    """

    offset: Array
    weight: Array
    unit: str
    valid_cm1: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.offset.ndim != 1 or self.offset.shape != self.weight.shape or self.offset.size < 2:
            raise ValueError("a response needs at least 2 offsets, and one weight for each")
        if not (np.isfinite(self.offset).all() and np.isfinite(self.weight).all()):
            raise ValueError("a response must be finite")
        if np.any(np.diff(self.offset) <= 0):
            raise ValueError("a response's offsets must rise")
        if np.trapezoid(self.weight, self.offset) <= 0:
            raise ValueError("a response must have a positive area")

    def __call__(self, offset: Array) -> Array:
        return np.interp(offset, self.offset, self.weight, left=0.0, right=0.0)

    @property
    def reach(self) -> float:
        return float(np.abs(self.offset).max())
