"""A closed system on the globe, run from one frame: the weather model."""
