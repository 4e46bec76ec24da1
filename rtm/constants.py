"""Physical constants (CODATA 2018), in the project's units."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]
Indices = NDArray[np.integer]

BOLTZMANN_J_PER_K = 1.380649e-23
FIRST_RADIATION_NW_CM2 = 1.191042972e-3  # 2hc², for radiance in nW/(cm² sr cm-1)
SECOND_RADIATION_CM_K = 1.438776877
GHZ_PER_CM1 = 29.9792458
COSMIC_BACKGROUND_K = 2.7255
CM_PER_KM = 1e5

HITRAN_TEMPERATURE_K = 296.0
HITRAN_PRESSURE_HPA = 1013.25

DRY_AIR_J_PER_KG_K = 287.0597
STANDARD_GRAVITY_M_S2 = 9.80665
