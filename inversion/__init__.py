"""Solvers, regularization and diagnostics for inverse problems."""
