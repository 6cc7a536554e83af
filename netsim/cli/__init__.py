"""The `netsim` command. Numerical libraries are imported inside the commands, so help is quick."""

from ._main import main

__all__ = ["main"]
