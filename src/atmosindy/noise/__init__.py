"""Noise: adding it, estimating it, and removing its share from a regression."""

from atmosindy.noise.estimation import estimate_noise
from atmosindy.noise.gaussian import Noise, add_noise

__all__ = ["Noise", "add_noise", "estimate_noise"]
