"""Radio refractivity of moist air in hydrostatic balance. Humidity is the mole fraction of water vapour."""

import numpy as np

from rtm.constants import DRY_AIR_J_PER_KG_K, STANDARD_GRAVITY_M_S2, Array
from rtm.occultation.linearised import Linearised, onto_ends

# k1 (K/hPa), k2 (K²/hPa) and k3 (K/hPa) of N = k1 (p − e)/T + k2 e/T² + k3 e/T, as in ROPP.
COEFFICIENTS = (77.60, 3.73e5, 77.60)
_LIGHTER = 1 - 18.01528 / 28.9648  # by how much a water molecule is lighter than one of dry air
_HYDROSTATIC_K_PER_KM = 1e3 * STANDARD_GRAVITY_M_S2 / DRY_AIR_J_PER_KG_K
_EQUATOR_KM, _FLATTENING, _GRAVITY_RATIO = 6378.137, 0.003352811, 0.003449787  # WGS 84


def geopotential_height_km(altitude_km: Array, latitude_deg: float) -> Array:
    """From Somigliana's gravity, falling off as the inverse square about an effective radius."""
    sine2 = np.sin(np.radians(latitude_deg)) ** 2
    gravity_m_s2 = 9.7803253359 * (1 + 0.00193185 * sine2) / np.sqrt(1 - 0.00669438 * sine2)
    radius_km = _EQUATOR_KM / (1 + _FLATTENING + _GRAVITY_RATIO - 2 * _FLATTENING * sine2)
    return gravity_m_s2 / STANDARD_GRAVITY_M_S2 * radius_km * altitude_km / (radius_km + altitude_km)


def specific_humidity(vmr: Array) -> tuple[Array, Array]:
    """q in kg/kg, and its derivative by the mole fraction."""
    mass = 1 - _LIGHTER * vmr
    return (1 - _LIGHTER) * vmr / mass, (1 - _LIGHTER) / mass**2


def log_pressure(geopotential_km: Array, temperature_k: Array, vmr: Array, surface_hpa: Array) -> Linearised:
    """ln p on rising levels, with derivatives by the last three arguments. `surface_hpa` has one element."""
    inverse_virtual = (1 - _LIGHTER * vmr) / temperature_k
    by_t, by_vmr = -inverse_virtual / temperature_k, -_LIGHTER / temperature_k
    depth_k = (geopotential_km[1:] - geopotential_km[:-1]) * (_HYDROSTATIC_K_PER_KM / 2)

    def fall(inverse: Array) -> Array:
        total = np.zeros(inverse.shape)
        (depth_k * (inverse[..., 1:] + inverse[..., :-1])).cumsum(axis=-1, out=total[..., 1:])
        return total

    def tangent(d_t: Array, d_vmr: Array, d_surface: Array) -> Array:
        return d_surface / surface_hpa - fall(by_t * d_t + by_vmr * d_vmr)

    def adjoint(gradient: Array) -> tuple[Array, Array, Array]:
        from_above = gradient[::-1].cumsum()[::-1]
        by_layer = -depth_k * from_above[1:]
        by_inverse = onto_ends(by_layer, by_layer)
        return by_t * by_inverse, by_vmr * by_inverse, from_above[0] / surface_hpa

    return Linearised(np.log(surface_hpa) - fall(inverse_virtual), tangent, adjoint)


def refractivity(
    geopotential_km: Array,
    temperature_k: Array,
    vmr: Array,
    surface_hpa: Array,
    coefficients: tuple[float, float, float] = COEFFICIENTS,
) -> Linearised:
    """N = 10⁶ (n − 1) on the levels, with derivatives by temperature, humidity and surface pressure."""
    k1, k2, k3 = coefficients
    ln_p = log_pressure(geopotential_km, temperature_k, vmr, surface_hpa)
    density = np.exp(ln_p.value) / temperature_k
    dipole = density * k2 / temperature_k
    by_vmr = dipole + density * (k3 - k1)
    value = density * k1 + by_vmr * vmr
    by_t = -(value + dipole * vmr) / temperature_k

    def tangent(d_t: Array, d_vmr: Array, d_surface: Array) -> Array:
        return by_t * d_t + by_vmr * d_vmr + value * ln_p.tangent(d_t, d_vmr, d_surface)

    def adjoint(gradient: Array) -> tuple[Array, Array, Array]:
        through_t, through_vmr, by_surface = ln_p.adjoint(value * gradient)
        return by_t * gradient + through_t, by_vmr * gradient + through_vmr, by_surface

    return Linearised(value, tangent, adjoint)


def interpolated(refractivity_n: Array, weights: Array) -> Linearised:
    """N elsewhere, where `weights` (point, level) interpolate its logarithm."""
    value = np.exp(weights @ np.log(refractivity_n))
    return Linearised(
        value,
        lambda change: value * ((change / refractivity_n) @ weights.T),
        lambda gradient: ((value * gradient) @ weights) / refractivity_n,
    )
