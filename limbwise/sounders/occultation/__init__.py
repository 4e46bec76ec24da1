"""GNSS radio occultation: bending angles or refractivity, and their 1D-Var."""
