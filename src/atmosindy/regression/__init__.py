"""From an assembled system b = G w to selected terms, with their uncertainty and scores.

Read `linear_model.py` (what is fitted), `problem.py` (the scaled regression), `moments.py` (estimates and
errors), `best_subset.py` (the score that ranks sets of terms) and `selector.py` (the choice) in that order.
`mstls.py` is the paper's selection.
"""
