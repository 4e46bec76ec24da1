"""The atmospheres that a thinned grid is fitted to, and checked on."""

from dataclasses import replace

import numpy as np

from limbwise.background import BY_LATITUDE, ZONES
from limbwise.formats.atmosphere import read_atmosphere
from rtm.atmosphere import Atmosphere
from rtm.constants import Array

_SPREAD_K, _SPREAD_FACTOR = 20.0, 2.7
_LEVELS, _KNOTS_KM = 44, np.linspace(-10, 130, 15)
_SEEN_ABOVE_HPA = 0.05
_GREY_PER_KM_HPA = 1e-5


def typical_atmospheres(own: list[Atmosphere]) -> list[Atmosphere]:
    """The five MIPAS climatologies with the setup's gases, and those of its own profiles that are unlike them all."""
    typical = []
    for zone in ZONES:
        air = read_atmosphere(f"{BY_LATITUDE}-{zone}")
        vmr = {
            gas: air.vmr[gas] if gas in air.vmr else np.interp(air.altitude_km, own[0].altitude_km, profile)
            for gas, profile in own[0].vmr.items()
        }
        typical.append(replace(air, vmr=vmr))
    return typical + [replace(air, extinction_per_km=None) for air in own if not _is_like(air, typical)]


def _is_like(air: Atmosphere, typical: list[Atmosphere]) -> bool:
    seen = air.pressure_hpa > _SEEN_ABOVE_HPA

    def envelope(profiles: list[Array]) -> Array:
        there = [np.interp(air.altitude_km[seen], typical[0].altitude_km, profile) for profile in profiles]
        return np.array([np.min(there, axis=0), np.max(there, axis=0)])

    coldest_k, warmest_k = envelope([other.temperature_k for other in typical])
    temperature_k = air.temperature_k[seen]
    return bool(np.all(np.abs(temperature_k - np.clip(temperature_k, coldest_k, warmest_k)) < 5)) and all(
        np.all(vmr[seen] <= 1.3 * envelope([other.vmr[gas] for other in typical])[1])
        for gas, vmr in air.vmr.items()
    )


def _wave(altitude_km: Array, rng: np.random.Generator) -> Array:
    """A random profile between -1 and 1 that is often at one end or the other."""
    knots = rng.uniform(-1.2, 1.2) + rng.uniform(0.1, 0.7) * rng.standard_normal(_KNOTS_KM.size)
    return np.clip(np.interp(altitude_km, _KNOTS_KM, knots), -1, 1)


def with_other_temperatures(air: Atmosphere, rng: np.random.Generator) -> Atmosphere:
    """On few levels, which are closest at the bottom and differ from call to call."""
    fraction = (np.arange(_LEVELS) + np.r_[0, rng.uniform(-0.4, 0.4, _LEVELS - 2), 0]) / (_LEVELS - 1)
    air = air.at(np.interp(0.45 * fraction + 0.55 * fraction**4, [0, 1], air.altitude_km[[0, -1]]))
    return replace(air, temperature_k=air.temperature_k + _SPREAD_K * _wave(air.altitude_km, rng))


def with_other_gases(air: Atmosphere, rng: np.random.Generator) -> Atmosphere:
    """Every gas is scaled, and half of the results get a grey haze."""
    vmr = {
        gas: np.minimum(profile * _SPREAD_FACTOR ** _wave(air.altitude_km, rng), np.maximum(profile, 0.06))
        for gas, profile in air.vmr.items()
    }
    haze = _GREY_PER_KM_HPA * air.pressure_hpa * 30 ** (_wave(air.altitude_km, rng) - 1)
    return replace(air, vmr=vmr, extinction_per_km=haze * rng.integers(2))


def highest_vmr(typical: list[Atmosphere], gas: str) -> float:
    return _SPREAD_FACTOR * max(air.vmr[gas].max() for air in typical)


def load_hpa(air: Atmosphere, gas: str) -> float:
    """The share of the surface pressure that a gas's column would have; a cheap measure of its amount."""
    return float(air.vmr[gas][1:] @ (air.pressure_hpa[:-1] - air.pressure_hpa[1:]))
