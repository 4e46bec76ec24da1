"""The state vector: a list of blocks, and the inverse problem that it makes with a measurement."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

import inversion
from limbwise.limits import check_limit
from limbwise.scene import Scene
from limbwise.setup import Retrieval
from limbwise.state.blocks import Block
from rtm.constants import Array

if TYPE_CHECKING:
    from limbwise.sounders.base import Measurement


class State:
    """Blocks that change a scene in turn. `x` is their transformed values, end to end."""

    def __init__(self, blocks: Sequence[Block], scene: Scene) -> None:
        self.blocks, self._scene = list(blocks), scene.with_seeds({})
        ends = np.cumsum([block.first_guess.size for block in blocks])
        check_limit("state size", ends[-1], "grid_km")
        self.slices = [
            slice(int(end) - block.first_guess.size, int(end))
            for block, end in zip(blocks, ends, strict=True)
        ]
        self.first_guess = np.concatenate([block.transform.to_state(block.first_guess) for block in blocks])
        self.pseudo_measurements = [extra for block in blocks if (extra := block.pseudo_measurement())]

    def parts(self) -> list[tuple[Block, slice]]:
        return list(zip(self.blocks, self.slices, strict=True))

    def scene(self, x: Array, derivatives: bool = True) -> Scene:
        scene, columns = self._scene, x.size if derivatives else 0
        for block, part in self.parts():
            seed = (
                np.eye(part.stop - part.start, columns, part.start) * block.transform.slope(x[part])[:, None]
            )
            scene = block.apply(block.transform.to_physical(x[part]), seed, scene)
        return scene if derivatives else scene.with_seeds({})

    def observe(self, measurement: "Measurement", scene: Scene) -> tuple[Array, Array]:
        """f and K of the measurement, with the blocks' pseudo-measurements below."""
        rows = [measurement(scene)]
        for extra in self.pseudo_measurements:
            rows.append((scene[extra.quantity][extra.elements], scene.seed(extra.quantity)[extra.elements]))
        return np.concatenate([f for f, _ in rows]), np.concatenate([k for _, k in rows], dtype=float)

    def problem(
        self, measurement: "Measurement", values: Array, errors: Array, step: Retrieval
    ) -> inversion.Problem:
        extras = self.pseudo_measurements
        noise = measurement.noise(errors)
        return inversion.Problem(
            measurement.model(self, step),
            np.concatenate([values, *(extra.values for extra in extras)]),
            inversion.BlockCovariance([noise, *(extra.covariance for extra in extras)]) if extras else noise,
            prior=measurement.priors(self),
            penalties=measurement.penalties(self),
            bounds=self._bounds(),
        )

    def _bounds(self) -> tuple[Array, Array] | None:
        limits = np.array([[-np.inf], [np.inf]]) * np.ones(self.first_guess.size)
        for block, part in self.parts():
            for side, bound in enumerate(block.bounds):
                # A logarithm keeps to a lower bound of zero by itself.
                if np.isfinite(bound) and (bound > 0 or not isinstance(block.transform, inversion.Log)):
                    limits[side, part] = block.transform.to_state(bound)
        return (limits[0], limits[1]) if np.isfinite(limits).any() else None

    def to_physical(self, result: inversion.Result) -> inversion.Result:
        for block, part in self.parts():
            if not isinstance(block.transform, inversion.Identity):
                result = inversion.to_physical(result, block.transform, part)
        return result
