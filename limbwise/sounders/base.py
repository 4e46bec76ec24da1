"""What the core asks of a kind of sounder. Simulation, retrieval and the files know only this."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import inversion
from limbwise.background import Background, true_atmosphere
from limbwise.errors import InputError, suggestion
from limbwise.records import Record, Scan
from limbwise.scene import TEMPERATURE, Scene
from limbwise.setup import Retrieval, Setup
from limbwise.setup.base import for_target
from limbwise.state import State
from limbwise.state.blocks import Block
from limbwise.state.profiles import profile_block
from rtm.atmosphere import Atmosphere
from rtm.constants import Array, Indices


@dataclass(frozen=True)
class Quantity:
    """What a sounder measures: variables (scan, view, channel) of a spectra file."""

    name: str
    error_name: str
    channel: str
    long_name: str
    units: str
    channel_units: str | None = None


class Measurement(ABC):
    """The forward model of the part of one scan that a step fits, or of all of it.

    Element i of f is `(views[i], channels[i])` of the scan. `grid_km` is the default retrieval grid.
    """

    views: Indices
    channels: Indices
    grid_km: Array

    @abstractmethod
    def __call__(self, scene: Scene) -> tuple[Array, Array]:
        """f, and K with a column for each of the scene's."""

    def noise(self, errors: Array) -> inversion.Covariance:
        """The covariance of f's elements, given their standard deviations."""
        return inversion.DiagonalCovariance(errors)

    def model(self, state: State, step: Retrieval) -> Callable:
        """What the solver sees."""
        if step.solver == "noise-aware-lm":
            raise InputError(
                "solver: noise-aware-lm is for Monte Carlo models, and this one has no noise of its own"
            )
        return lambda x: state.observe(self, state.scene(x))

    def with_defaults(self, scene: Scene, names: Collection[str]) -> Scene:
        """The scene, with a neutral value for each of these quantities that it lacks."""
        return scene

    def priors(self, state: State) -> list[inversion.Prior]:
        return [
            inversion.Prior(state.first_guess[part], block.prior, part)
            for block, part in state.parts()
            if block.prior
        ]

    def penalties(self, state: State) -> list[inversion.Penalty]:
        return []

    def describe(self, state: State, result: inversion.Result) -> Record:
        """Further variables that a step's targets share. The result is in the state's space."""
        return {}


class Sounder(ABC):
    """Reads all its files when it is made, so that it can be sent to a worker on another machine."""

    quantity: Quantity
    view_names: tuple[str, ...]  # the variables (scan, view) that place a view; the first labels it

    def __init__(self, setup: Setup, gases: list[str]) -> None:
        self.setup, self.gases = setup, gases
        self.background = Background(setup, gases)

    def attributes(self) -> dict[str, Any]:
        """What every output file says of the model and its inputs."""
        return {"geometry": self.setup.geometry.kind}

    def preparations(self, scan: Scan, steps: list[Retrieval] | None) -> list[Callable[["Sounder"], Any]]:
        """Slow work that all scans share, in pieces that workers can do side by side."""
        return []

    @abstractmethod
    def plan(self, number: int, rng: np.random.Generator) -> Record:
        """A scan to simulate: its channels, where and when its views are, and `true_` parameters."""

    def disturb(self, air: Atmosphere, scan: Scan, rng: np.random.Generator) -> tuple[Atmosphere, Record]:
        """The true atmosphere of a simulated scan, and anything more to record of it."""
        return air, {}

    @abstractmethod
    def errors(self, scan: Scan, values: Array) -> Array:
        """The standard deviations (view, channel) of the noise on simulated values."""

    def check(self, spectra: xr.Dataset) -> None:
        """Raise ValueError, with the cause, if the spectra do not match the setup."""
        quantity = self.quantity
        if (kind := spectra.attrs.get("geometry", self.setup.geometry.kind)) != self.setup.geometry.kind:
            raise ValueError(f"its geometry is {kind}, but the setup's is {self.setup.geometry.kind}")
        for name in (quantity.name, quantity.error_name, quantity.channel, self.view_names[0]):
            if name not in spectra:
                raise ValueError(f"it has no variable {name!r}")
        if set(spectra[quantity.name].dims) != {"scan", "view", quantity.channel}:
            raise ValueError(f"{quantity.name} must have the dimensions (scan, view, {quantity.channel})")

    @abstractmethod
    def scene(self, air: Atmosphere, scan: Scan, grid_km: Array, truth: bool) -> Scene:
        """The scene on the model's levels, which include `grid_km`. `truth` takes `true_` parameters."""

    @abstractmethod
    def measurement(self, scan: Scan, step: Retrieval | None) -> Measurement:
        """The part of the scan that a step fits; all of it if there is no step."""

    def step_channels(self, scan: Scan, step: Retrieval) -> Indices:
        """The channels that a result shows for a step. They must be the same for all scans."""
        return np.arange(scan[self.quantity.channel].size)

    def targets(self) -> list[str]:
        return [TEMPERATURE, *self.gases]

    def groups(self, step: Retrieval) -> list[str]:
        """The names of a step's target blocks."""
        return [self.target_name(target) for target in step.target]

    def target_name(self, target: str) -> str:
        """A target as the sounder spells it."""
        names = {name.upper(): name for name in self.targets()}
        if target.upper() not in names:
            hint = suggestion(target, names.values())
            raise InputError(f"target: {target!r} is not among the setup's gases and targets; {hint}")
        return names[target.upper()]

    def blocks(self, step: Retrieval, scene: Scene, scan: Scan, measurement: Measurement) -> list[Block]:
        """The state of a step."""
        return [
            profile_block(name, step, scene, self.grid_km(step, name, measurement))
            for name in self.groups(step)
        ]

    def grid_km(self, step: Retrieval, name: str, measurement: Measurement) -> Array:
        return np.unique(np.asarray(for_target(step.grid_km, name, measurement.grid_km), float))

    def uncertain_parameters(self, step: Retrieval, scene: Scene) -> dict[str, dict[str, Array]]:
        """For each stated uncertainty, the change of the scene's quantities by one standard deviation."""
        return {}

    def true_scene(self, scan: Scan, grid_km: Array) -> Scene | None:
        air = true_atmosphere(scan, self.gases)
        return None if air is None else self.scene(air, scan, grid_km, truth=True)
