"""Downward views of thermal emission, and their 1D-Var retrieval (Weston 2014)."""
