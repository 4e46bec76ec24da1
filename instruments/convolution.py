"""The linear operator from a monochromatic spectrum to an instrument's channels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from instruments.response import Array, Response

POINTS_IN_TILE = 512


@dataclass(frozen=True, eq=False)
class Passband:
    """Channel i takes `share[i]` times the mean of L(centres_cm1[i] + δ), weighted by `shape(δ)`.

    `direction` is how the centres move when the instrument's scale shifts: -1 in an image sideband.
    """

    centres_cm1: Array
    shape: Response
    share: Array | float = 1.0
    direction: int = 1

    def span_cm1(self, margin_cm1: float = 0.0) -> tuple[float, float]:
        low_cm1, high_cm1 = self.shape.offset[[0, -1]] + [self.centres_cm1.min(), self.centres_cm1.max()]
        return low_cm1 - margin_cm1, high_cm1 + margin_cm1


@dataclass(frozen=True, eq=False)
class Tile:
    """A dense part of the banded operator. Without weights, the channels are the points themselves."""

    points: slice
    channels: slice
    weights: Array | None = None  # (channel, point)
    shift_weights: Array | None = None  # their derivative by a shift of the centres


def fine_grid_cm1(bands: Sequence[Passband], step_cm1: float, margin_cm1: float = 0.0) -> Array:
    """Multiples of the step that cover the passbands, so that a window is a slice of any wider one."""
    spans = [band.span_cm1(margin_cm1) for band in bands]
    runs = [np.arange(math.floor(low / step_cm1), math.ceil(high / step_cm1) + 1) for low, high in spans]
    return step_cm1 * np.unique(np.concatenate(runs))


def identity_tiles(points: int) -> list[Tile]:
    parts = (slice(first, min(first + POINTS_IN_TILE, points)) for first in range(0, points, POINTS_IN_TILE))
    return [Tile(part, part) for part in parts]


def convolution_tiles(
    bands: Sequence[Passband], grid_cm1: Array, shift_cm1: float | None = None
) -> list[Tile]:
    """The operator on an even grid. Each passband is normalised, so that a flat spectrum stays flat.

    With a shift, each channel looks that far above its nominal centre, and the tiles hold the derivative too.
    """
    channels = bands[0].centres_cm1.size
    areas, area_slopes = np.zeros((2, len(bands), channels))
    raw = []
    for tile in identity_tiles(grid_cm1.size):
        part_cm1, seen, parts = grid_cm1[tile.points], np.zeros(channels, bool), []
        centres = [band.centres_cm1 + band.direction * (shift_cm1 or 0.0) for band in bands]
        for band, at_cm1 in zip(bands, centres, strict=True):
            seen |= (at_cm1 + band.shape.offset[0] <= part_cm1[-1]) & (
                at_cm1 + band.shape.offset[-1] >= part_cm1[0]
            )
        rows = slice(seen.argmax(), channels - seen[::-1].argmax()) if seen.any() else slice(0, 0)
        for place, (band, at_cm1) in enumerate(zip(bands, centres, strict=True)):
            offset_cm1 = part_cm1 - at_cm1[rows, None]
            weights = band.shape(offset_cm1)
            slopes = None if shift_cm1 is None else -band.direction * band.shape.slope(offset_cm1)
            areas[place, rows] += weights.sum(axis=1)
            area_slopes[place, rows] += 0 if slopes is None else slopes.sum(axis=1)
            parts.append((weights, slopes))
        raw.append((tile.points, rows, parts))
    scales = np.array([band.share / area for band, area in zip(bands, areas, strict=True)])[..., None]
    growth = (area_slopes / areas)[..., None]
    tiles = []
    for points, rows, parts in raw:
        total = np.sum([scales[i, rows] * w for i, (w, _) in enumerate(parts)], axis=0)
        moved = [
            scales[i, rows] * (s - w * growth[i, rows]) for i, (w, s) in enumerate(parts) if s is not None
        ]
        tiles.append(Tile(points, rows, total, np.sum(moved, axis=0) if moved else None))
        parts.clear()  # a whole band's weights are too large to hold twice
    return tiles


def as_matrix(tiles: Sequence[Tile]) -> Array:
    """The whole operator, (channel, point)."""
    matrix = np.zeros((max(tile.channels.stop for tile in tiles), tiles[-1].points.stop))
    for tile in tiles:
        size = tile.points.stop - tile.points.start
        matrix[tile.channels, tile.points] = np.eye(size) if tile.weights is None else tile.weights
    return matrix
