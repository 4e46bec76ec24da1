"""The `limbwise` command. Commands import what they need only when they run."""

# Importing a module registers its commands.
from limbwise.cli import analysis, core, exchange, housekeeping  # noqa: F401
from limbwise.cli.app import app, main

__all__ = ["app", "main"]
