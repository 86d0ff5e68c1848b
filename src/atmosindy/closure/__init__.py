"""Subgrid closures: diagnose what a coarse model lacks, find an equation for it, and run that."""
