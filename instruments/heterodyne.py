"""A heterodyne receiver: its sidebands, and its radiometric noise."""

from dataclasses import dataclass

import numpy as np

from instruments.convolution import Passband
from instruments.response import Array, Response

_HZ_PER_CM1 = 2.99792458e10


@dataclass(frozen=True, eq=False)
class Mixer:
    """Folds two sidebands onto one. `sidebands` weighs them, by the offset from the oscillator."""

    oscillator_cm1: float
    sidebands: Response

    def __post_init__(self) -> None:
        if self.sidebands.weight.min() < 0:
            raise ValueError("a sideband's weight must not be negative")

    @classmethod
    def with_weights(cls, oscillator_cm1: float, lower: float, upper: float) -> "Mixer":
        if not lower + upper > 0:
            raise ValueError("at least one sideband must have a weight")
        offset_cm1 = oscillator_cm1 * np.array([-1, -1e-9, 1e-9, 1])
        return cls(
            oscillator_cm1, Response(offset_cm1, np.array([lower, lower, upper, upper], float), "cm-1")
        )

    def passbands(self, signal_cm1: Array, channel: Response) -> list[Passband]:
        """What the channels see: their own frequencies, and the mirror images in the other sideband.

        A receiver of one mode adds powers, which go as radiance / ν². So the weights are those of the
        Rayleigh-Jeans temperatures, and the sum is given as a radiance at the signal's frequency.
        """
        offset_cm1 = signal_cm1 - self.oscillator_cm1
        if offset_cm1.min() < channel.reach and offset_cm1.max() > -channel.reach:
            raise ValueError("the channels must all lie on one side of the local oscillator")
        image_cm1 = self.oscillator_cm1 - offset_cm1
        signal, image = self.sidebands(offset_cm1), self.sidebands(-offset_cm1)
        if np.any(signal + image <= 0):
            raise ValueError("some channels have no weight in either sideband")
        mirrored = Response(-channel.offset[::-1], channel.weight[::-1], channel.unit)
        bands = [Passband(signal_cm1, channel, signal / (signal + image))]
        if image.any():
            if image_cm1.min() <= channel.reach:
                raise ValueError("the image sideband reaches below zero frequency")
            share = image / (signal + image) * (signal_cm1 / image_cm1) ** 2
            bands.append(Passband(image_cm1, mirrored, share, direction=-1))
        return [band for band in bands if np.any(band.share)]


def radiometer_noise_k(
    system_temperature_k: float, scene_k: Array, channel: Response, integration_time_s: float
) -> Array:
    """The radiometer equation, (T_sys + T_scene) / sqrt(B t), with the channel's noise bandwidth B."""
    offset_cm1, weight = channel.quadrature(256)
    bandwidth_hz = _HZ_PER_CM1 * np.trapezoid(channel.weight, channel.offset) / (weight @ channel(offset_cm1))
    return (system_temperature_k + scene_k) / np.sqrt(bandwidth_hz * integration_time_s)
