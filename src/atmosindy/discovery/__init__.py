"""The fit from end to end. Start with `steps.fit`, which calls one module for each step:

1. `preparation` reads the grid, spells out the `targets` and measures the noise. `rows` integrates them.
2. `width_choice` chooses the test functions, by the rules in `widths`, and assembles G and b.
3. `selection` chooses the terms, allowing for the `discretisation_error`.
4. `estimates` gives the coefficients their errors.
5. `wider_fit` fits again with a far wider dictionary.
6. `evidence` gathers what every check has shown, and `verdict` judges it.
7. `description` puts all of that in an `Equation`, which nothing changes afterwards.
"""

from atmosindy.discovery.steps import discover

__all__ = ["discover"]
