"""The fit from end to end. `steps.py` lists its steps, and is the place to start reading."""

from atmosindy.discovery.steps import discover

__all__ = ["discover"]
