"""The rules for how wide the test functions are, which `discovery.width_choice` applies.

`first_guess` takes a width from the data's `spectrum`, and scales it. `comparison` says which of several
widths should give the most accurate coefficients.
"""
