"""The error budget: what noise, smoothing and each uncertain input do to the retrieved state."""

from collections.abc import Mapping

import numpy as np

import inversion
from limbwise.outcome import Solution
from limbwise.scene import Scene
from limbwise.sounders.base import Measurement
from rtm.constants import Array

# For each source of error, independent changes (element, mode) of a scene's quantities by one standard deviation.
Sources = Mapping[str, Mapping[str, Array]]
_VARIABILITY_K, _RELATIVE_VARIABILITY, _VARIABILITY_LENGTH_KM = 5.0, 0.2, 3.0


def error_budget(solution: Solution, measurement: Measurement, sources: Sources) -> dict[str, Array]:
    """Standard deviations of the physical state. One forward run gives the derivatives for all sources."""
    result = solution.physical
    budget = {"noise": np.sqrt(result.noise_covariance.diagonal()), "smoothing": _smoothing_error(solution)}
    if not sources:
        return budget
    changes = {
        source: {name: np.reshape(d, (len(d), -1)) for name, d in by_name.items()}
        for source, by_name in sources.items()
    }
    ends = np.cumsum([next(iter(by_name.values())).shape[1] for by_name in changes.values()])
    seeds: dict[str, Array] = {}
    for by_name, end in zip(changes.values(), ends, strict=True):
        for name, change in by_name.items():
            seeds.setdefault(name, np.zeros((len(change), ends[-1])))[:, end - change.shape[1] : end] = change
    scene = measurement.with_defaults(solution.scene, seeds).with_seeds(seeds)
    _, k = measurement(scene)
    moved = result.propagate(np.pad(k.astype(float), ((0, solution.fitted.size - len(k)), (0, 0))))
    parts = np.split(moved, ends[:-1], axis=1)
    return budget | {
        source: np.linalg.norm(part, axis=1) for source, part in zip(changes, parts, strict=True)
    }


def _smoothing_error(solution: Solution) -> Array:
    """(A - I) S (A - I)ᵀ, where S is each block's prior, or else a nominal variability of the profile."""
    result, roots = solution.physical, []
    for block, part in solution.state.parts():
        size = part.stop - part.start
        if block.prior:
            root = block.transform.slope(solution.result.x[part])[:, None] * block.prior.colour(np.eye(size))
        elif block.regularized and block.altitude_km is not None:
            sigma = (
                np.full(size, _VARIABILITY_K)
                if block.units == "K"
                else _RELATIVE_VARIABILITY * np.abs(block.first_guess)
            )
            correlation = np.exp(
                -np.abs(block.altitude_km[:, None] - block.altitude_km) / _VARIABILITY_LENGTH_KM
            )
            root = sigma[:, None] * np.linalg.cholesky(correlation)
        else:
            continue
        roots.append((result.averaging_kernel - np.eye(result.x.size))[:, part] @ root)
    return np.linalg.norm(np.hstack([np.zeros((result.x.size, 0)), *roots]), axis=1)


def handed_on(solution: Solution, lasting: Scene) -> dict[str, Array]:
    """A step's own errors, as changes of the quantities that later steps take from it."""
    covariance = solution.result.covariance
    if not np.isfinite(covariance).all():
        return {}
    sigma = np.sqrt(covariance.diagonal()) + 1e-300
    variances, modes = np.linalg.eigh(covariance / sigma / sigma[:, None])
    root = sigma[:, None] * modes * np.sqrt(np.maximum(variances, 0))
    seeds = solution.state.scene(solution.result.x).seeds
    return {name: seed @ root for name, seed in seeds.items() if name in lasting.values}


def least_squares_error(solution: Solution, problem: inversion.Problem) -> Array:
    """The errors that a fit without damping or regularization would have; NaN if it has no solution."""
    fit = solution.result
    linear = inversion.Problem(
        lambda x: (fit.fitted, fit.jacobian), fit.fitted, problem.noise, problem.priors
    )
    return solution.state.to_physical(inversion.gauss_newton(linear, fit.x, max_iterations=1)).error
