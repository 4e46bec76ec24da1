"""A field of view or an antenna pattern, as weights on pencil beams that all views share."""

from dataclasses import dataclass

import numpy as np

from instruments.response import Array


@dataclass(frozen=True, eq=False)
class Beams:
    weights: Array  # (view, pencil)
    by_pointing: Array  # their derivative by the view's own position
    gradient: Array  # (pencil, pencil): from the pencils' radiances to the slope of radiance at each


def beam_weights(pencils: Array, samples: Array, sample_weights: Array) -> Beams:
    """Weigh beams at the rising positions `pencils`, for views that average over `samples` (view, sample).

    Between pencils the radiance is a cubic Hermite curve: smooth, yet each view needs only nearby pencils.
    """
    if samples.min() < pencils[0] - 1e-9 or samples.max() > pencils[-1] + 1e-9:
        raise ValueError("the field of view reaches beyond the pencil beams")
    views, count = len(samples), pencils.size
    gradient = np.asarray(np.gradient(np.eye(count), pencils, axis=0, edge_order=2 if count > 2 else 1))
    below = np.clip(np.searchsorted(pencils, samples, side="right") - 1, 0, count - 2)
    gap = np.diff(pencils)[below]
    t = (samples - pencils[below]) / gap
    s, flat = 1 - t, (below + count * np.arange(views)[:, None]).ravel()

    def gather(low: Array, high: Array) -> Array:
        total: np.ndarray = np.bincount(flat, (low * sample_weights).ravel(), views * count)
        total += np.bincount(flat + 1, (high * sample_weights).ravel(), views * count)
        return total.reshape(views, count)

    rise, rise_slope = t * t * (3 - 2 * t), 6 * t * s / gap
    weights = gather(1 - rise, rise) + gather(gap * t * s * s, -gap * t * t * s) @ gradient
    by_pointing = gather(-rise_slope, rise_slope) + gather(s * (1 - 3 * t), t * (3 * t - 2)) @ gradient
    return Beams(weights, by_pointing, gradient)
