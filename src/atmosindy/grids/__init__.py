"""Geometry and its metric, axes and levels, and a run of data laid out on them."""
