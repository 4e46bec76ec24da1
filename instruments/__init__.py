"""What a sensor does to radiance: line shape, field of view, sidebands, noise and scan pattern."""

from instruments.fourier import FourierSpectrometer
from instruments.response import Response

__all__ = ["FourierSpectrometer", "Response"]
