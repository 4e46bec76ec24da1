"""The greedy search for microwindows. It sees Jacobians and error spectra, and no physics.

A window is summed up by Kᵀ S_y⁻¹ [K, E], where E holds the error spectra. These matrices add over windows,
and give the total error of a retrieval that weights by the noise alone, as ours do.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

import inversion
from limbwise.progress import tracked
from rtm.constants import Array, Indices

_STARTS = 600  # at most so many places to begin a window, over all regions
_FEWEST_STEPS = 4
_LENGTHS_IN_STRIDES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_WIDEST_CM1 = 3.0
_LOWEST_VIEWS_TRIED = (0.0, 0.2, 0.4, 0.65)  # as shares of the views
# A fit takes the noise of two windows as independent, which it is only this many steps apart if apodised.
_GAP_IF_CORRELATED = 4
_NEGLIGIBLE_BITS = 1e-3


@dataclass(frozen=True, eq=False)
class Region:
    """A stretch to choose from. Tables are (view, channel, column) in units of the noise, with rising views.

    `shared` has the columns of the state that all windows share, and then the error spectra. `own` has those
    that each window fits for itself, scaled to a prior of 1.
    """

    wavenumber_cm1: Array
    shared: Array
    own: Array
    correlation: Callable[[int], inversion.Covariance | None]


@dataclass(frozen=True, eq=False)
class Candidate:
    """Channels `first` to `last` of a region, both included, at the views from `bottom` to below `top`."""

    region: int
    first: int
    last: int
    bottom: int
    top: int
    normal: Array


@dataclass(frozen=True, eq=False)
class Goal:
    """The state's inverse covariance without the spectra, the elements that count, and their variance."""

    precision: Array
    scored: Indices
    prior_variance: Array

    def variance(self, normal: Array) -> Array:
        """The total error variance of the scored elements, for each matrix of a stack."""
        size = len(self.precision)
        random = np.linalg.inv(normal[..., :size] + self.precision)[..., self.scored, :]
        systematic = random @ normal[..., size:]
        return random[..., np.arange(self.scored.size), self.scored] + (systematic**2).sum(axis=-1)

    def bits(self, normal: Array) -> Array:
        """Information content, level by level: a determinant hardly counts an error common to all."""
        return -0.5 * np.log2(self.variance(normal) / self.prior_variance).sum(axis=-1)


class Search:
    def __init__(self, regions: list[Region], goal: Goal, by_height: bool) -> None:
        self._regions, self._goal, self._by_height = regions, goal, by_height
        self._size = len(goal.precision)

    def best(self, width_cm1: float, count: int) -> list[Candidate]:
        """Keep adding the window with the most bits per channel. It may swallow ones already chosen."""
        candidates = list(self._candidates(width_cm1))
        if not candidates:
            return []
        normals = np.array([one.normal for one in candidates])
        region, first, last = np.array([(one.region, one.first, one.last) for one in candidates]).T
        widths_cm1 = np.array(list(map(self.width_cm1, candidates)))
        gaps = np.array([_GAP_IF_CORRELATED if one.correlation(2) else 1 for one in self._regions])[region]
        chosen: list[Candidate] = []
        while True:
            held = np.array([one.normal for one in chosen]).reshape(-1, *normals.shape[1:])
            swallows, free = np.zeros((len(candidates), len(chosen)), bool), np.ones(len(candidates), bool)
            for column, one in enumerate(chosen):
                near = (region == one.region) & (first < one.last + gaps) & (last > one.first - gaps)
                swallows[:, column] = near & (first <= one.first) & (last >= one.last)
                free &= ~near | swallows[:, column]
            added = last - first + 1 - swallows @ np.array([one.last - one.first + 1 for one in chosen])
            total_cm1 = widths_cm1 + ~swallows @ np.array(list(map(self.width_cm1, chosen)))
            free &= (added > 0) & (total_cm1 <= width_cm1 * (1 + 1e-6)) & ((~swallows).sum(axis=1) < count)
            if not (options := np.flatnonzero(free)).size:
                break
            trials = normals[options] + np.tensordot(~swallows[options], held, 1)
            gains = self._goal.bits(trials) - self._goal.bits(held.sum(axis=0))
            if gains.max() < _NEGLIGIBLE_BITS:
                break
            best = options[np.argmax(np.where(gains < _NEGLIGIBLE_BITS, 0, gains / added[options]))]
            chosen = [one for one, gone in zip(chosen, swallows[best], strict=True) if not gone]
            chosen.append(self._best_heights(candidates[best], chosen))
        for index, one in enumerate(chosen):
            chosen[index] = self._best_heights(one, chosen[:index] + chosen[index + 1 :])
        return sorted(chosen, key=lambda one: (one.region, one.first))

    def width_cm1(self, one: Candidate) -> float:
        wavenumber_cm1 = self._regions[one.region].wavenumber_cm1
        return wavenumber_cm1[one.last] - wavenumber_cm1[one.first]

    def _candidates(self, width_cm1: float) -> Iterator[Candidate]:
        stride = max(2, -(-sum(one.wavenumber_cm1.size for one in self._regions) // _STARTS))
        starts = [
            (number, first)
            for number, region in enumerate(self._regions)
            for first in range(0, region.wavenumber_cm1.size, stride)
        ]
        for number, first in tracked(starts, "rating windows", len(starts), keep=False):
            wavenumber_cm1, views = self._regions[number].wavenumber_cm1, len(self._regions[number].shared)
            bottoms = {int(share * views) for share in _LOWEST_VIEWS_TRIED} if self._by_height else {0}
            for last in first + stride * np.array(_LENGTHS_IN_STRIDES):
                if last >= wavenumber_cm1.size:
                    break
                if wavenumber_cm1[last] - wavenumber_cm1[first] > min(width_cm1, _WIDEST_CM1) * (1 + 1e-6):
                    break
                if last - first >= _FEWEST_STEPS:
                    yield from self._rated(
                        number, first, last, [(bottom, views) for bottom in sorted(bottoms)]
                    )

    def _best_heights(self, one: Candidate, others: list[Candidate]) -> Candidate:
        if not self._by_height:
            return one
        spans = list(combinations(range(len(self._regions[one.region].shared) + 1), 2))
        variants = self._rated(one.region, one.first, one.last, spans)
        bits = self._goal.bits(np.array([v.normal for v in variants]) + sum(other.normal for other in others))
        return variants[np.argmax(bits)]

    def _rated(self, number: int, first: int, last: int, spans: list[tuple[int, int]]) -> list[Candidate]:
        """A window at each of these spans of views, with what it fits for itself eliminated."""
        region, size = self._regions[number], self._size
        white = np.concatenate([region.own[:, first : last + 1], region.shared[:, first : last + 1]], axis=2)
        views, channels, columns = white.shape
        if correlation := region.correlation(channels):
            white = correlation.whiten(white.swapaxes(0, 1).reshape(channels, -1))
            white = white.reshape(channels, views, columns).swapaxes(0, 1)
        own = region.own.shape[2]
        below = np.zeros((views + 1, own + size, columns))
        np.cumsum(white[..., : own + size].swapaxes(1, 2) @ white, axis=0, out=below[1:])
        bottom, top = np.transpose(spans)
        full = below[top] - below[bottom]
        taken = np.linalg.solve(full[:, :own, :own] + np.eye(own), full[:, :own, own:])
        normals = full[:, own:, own:] - full[:, own:, :own] @ taken
        return [
            Candidate(number, first, last, *span, normal) for span, normal in zip(spans, normals, strict=True)
        ]
