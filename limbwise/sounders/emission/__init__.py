"""Sounders of thermal emission, line by line."""
