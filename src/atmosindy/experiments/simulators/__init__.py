"""Simulations, which each write a NetCDF file, and the integrators that forecast with the same solvers."""
