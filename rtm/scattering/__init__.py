"""Scattered sunlight in a spherical atmosphere, by backward Monte Carlo."""

from rtm.scattering.ensemble import Ensemble, Light
from rtm.scattering.sky import Sky, Views, rayleigh

__all__ = ["Ensemble", "Light", "Sky", "Views", "rayleigh"]
