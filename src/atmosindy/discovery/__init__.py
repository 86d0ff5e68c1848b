"""The fit from end to end. Start with `steps.fit`, which calls one module for each step:

1. `preparation` reads the grid, spells out the candidates and measures the noise.
2. `width_choice` chooses the test functions, by the rules in `widths`.
3. `assembly` integrates every candidate against them, which gives G and b.
4. `selection` chooses the terms, allowing for the `discretisation_error`.
5. `estimates` gives the coefficients their errors.
6. `verdict` says how far the equation can be trusted, and `advice` what to try next.
7. `description` gathers all of that in an `Equation`.
"""

from atmosindy.discovery.steps import discover

__all__ = ["discover"]
