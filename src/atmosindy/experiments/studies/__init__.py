"""Experiments that repeat a fit or a forecast, and their scores against a known equation."""
