"""What tracing and scoring share: straight rays through spherical shells, the phase functions, the records.

Height is measured as u = r² - r_ground². Along a ray u = lowest + t², where t is the distance from its point
nearest to the Earth's centre. Profiles are linear in u, which in a layer 4 km thick is within 0.3 m of
linear in altitude, and makes every integral along a ray a polynomial.
"""

import numpy as np

from rtm.constants import Array
from rtm.jit import inline

# The rows of a medium (row, level).
HEIGHT, PER_HEIGHT, EXTINCTION, RAYLEIGH, AEROSOL_SCATTERING, ASYMMETRY = range(6)

# The fields of a collision. It ends the stretch from START to END of a ray, in LAYER or on the GROUND.
# SUN is its t on the ray to the sun. SUN_COSINE and TURN_COSINE are those of the angles by which it would
# scatter sunlight, and by which the trajectory goes on. GAIN is one over the probability density of all that
# was drawn since the collision before.
LOWEST, START, END, LAYER, SUN, SUN_COSINE, TURN_COSINE, GAIN = range(8)
FIELDS = 8
GROUND = -1
LAST = 2.0  # in place of TURN_COSINE, where a trajectory ends

# The rows of `chords`: where a ray crosses each level, and what each layer gives its lower and upper level.
CROSSING, LOWER, UPPER = range(3)


@inline
def cut(medium: Array, lowest: float, near: float, far: float, chords: Array) -> None:
    """Share the stretch 0 ≤ near ≤ t ≤ far of a ray among the levels."""
    levels = medium.shape[1]
    for level in range(levels):
        chords[CROSSING, level] = min(max(np.sqrt(max(medium[HEIGHT, level] - lowest, 0.0)), near), far)
    for layer in range(levels - 1):
        low, high = chords[CROSSING, layer], chords[CROSSING, layer + 1]
        mean = lowest + (low * low + low * high + high * high) * (1 / 3)
        upper = (high - low) * (mean - medium[HEIGHT, layer]) * medium[PER_HEIGHT, layer]
        chords[LOWER, layer], chords[UPPER, layer] = high - low - upper, upper


@inline
def fraction_up(medium: Array, layer: int, height: float) -> float:
    return min(max((height - medium[HEIGHT, layer]) * medium[PER_HEIGHT, layer], 0.0), 1.0)


@inline
def between(medium: Array, row: int, layer: int, fraction: float) -> float:
    return medium[row, layer] + fraction * (medium[row, layer + 1] - medium[row, layer])


@inline
def henyey_greenstein(cosine: float, asymmetry: float) -> tuple[float, float]:
    """The phase function per steradian, and its derivative by the asymmetry."""
    spread = 1 + asymmetry * (asymmetry - 2 * cosine)
    scale = 1 / (4 * np.pi * spread * np.sqrt(spread))
    phase = (1 - asymmetry**2) * scale
    return phase, 3 * phase * (cosine - asymmetry) / spread - 2 * asymmetry * scale


@inline
def rayleigh_phase(cosine: float, depolarization: float) -> float:
    return 3 / (8 * np.pi) * (1 + depolarization + (1 - depolarization) * cosine**2) / (2 + depolarization)
