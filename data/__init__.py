"""Example setups, microwindows and molecular constants."""
