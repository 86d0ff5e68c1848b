"""How often the verdict is right on the suite of known equations."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from statistics import fmean

from atmosindy.experiments.report.results import read_json
from atmosindy.experiments.studies.released import RELEASE
from atmosindy.experiments.trials import geophysical_fits
from atmosindy.experiments.trials.equations import EQUATIONS
from atmosindy.experiments.trials.names import GEOPHYSICAL_SET_ASIDE, SET_ASIDE
from atmosindy.experiments.trials.sensitivity import constants
from atmosindy.experiments.trials.suite import marks
from atmosindy.report.table import Table

# The description and the target of each row of the summary.
_MEASURES = {
    "trusted_and_spurious": ("Holds a spurious term, of trusted fits", "≤ 2%"),
    "firm_is_true": ("True, of firm terms", "≥ 95%"),
    "true_is_firm": ("Firm, of the true terms that were found", ""),
    "true_is_firm_if_lacking": ("The same, where the library lacks something", ""),
    "suggested": ("A withheld term is among the first three suggestions, up to 10% noise", "≥ 80%"),
    "damaged_trusted_and_wrong": ("Wrong, of trusted fits on damaged data", "≤ 2%"),
    "damaged_right_and_trusted": ("Right and trusted, of fits on damaged data with a sufficient library", ""),
    "complete_and_wrong": ("Wrong, of complete fits", "≤ 2%"),
    "right_and_complete": ("Right and complete, up to 20% noise", "≥ 85%"),
    "offered": ("Truth is the answer or an alternative, unless the verdict is none", "≥ 90%"),
    "exact_if_answered": ("Exact terms, unless the verdict is none", "≥ 90%"),
    "exact": ("Exact terms, whatever the verdict: our defaults", ""),
    "released": (f"The same: release {RELEASE}", ""),
    "plain": ("The same: plain MSTLS", ""),
    "ours_on_subset": ("On the fits that PySINDy can hold: our defaults", ""),
    "pysindy": ("The same: PySINDy's ensemble, with the best of 14 settings for each fit", ""),
}


def _share(counts: Sequence[bool]) -> str:
    return f"{sum(counts) / len(counts):.1%} of {len(counts)}" if counts else "n/a"


def summary(paths: Sequence[Path]) -> Table:
    """Tabulate each measure over the equations used in development, those set aside, and all of them.

    Args:
        paths: The file of trials of each equation.
    """
    records = []
    for path in paths:
        records += read_json(path)
    development = [record for record in records if record["equation"] not in SET_ASIDE]
    set_aside = [record for record in records if record["equation"] in SET_ASIDE]
    columns = [marks(development), marks(set_aside), marks(records)]
    rows = []
    for key, (description, target) in _MEASURES.items():
        rows.append([description, target, *(_share(column[key]) for column in columns)])
    return Table(["measure", "target", "development", "set aside", "all"], rows)


def geophysical(paths: Sequence[Path]) -> Table:
    """Tabulate the trials of the geophysical systems in `paths`, with those set aside apart."""
    measures = {
        "trusted_and_wrong": "Wrong, of trusted fits",
        "firm_is_true": "True, of firm terms",
        "right_and_doubted": "Not trusted, of right fits",
        "covered": "Within twice the stated errors, of true coefficients",
        "suggested_inside": "A withheld term is suggested, of those in the dictionary",
        "suggested_outside": "The same, of those outside it",
    }
    records = [record for path in paths for record in read_json(path)]
    columns = [
        geophysical_fits.marks(
            [each for each in records if (each["system"] in GEOPHYSICAL_SET_ASIDE) == aside]
        )
        for aside in (False, True)
    ]
    rows = [[text, *(_share(column[key]) for column in columns)] for key, text in measures.items()]
    return Table(["measure", "development", "set aside"], rows)


def vectors(paths: Sequence[Path]) -> Table:
    """Tabulate separate and vector fits of the systems in `paths`, with a row for each level of noise."""
    records = [record for path in paths for record in read_json(path)]
    rows = []
    for (system, noise), group in groupby(records, itemgetter("system", "noise")):
        fits = list(group)
        methods = [[fit for fit in fits if fit["vector"] == vector] for vector in (False, True)]
        exact = [f"{sum(fit['exact'] for fit in method)} of {len(method)}" for method in methods]
        errors = [f"{fmean(fit['error'] for fit in method):.2g}" for method in methods]
        rows.append([system, f"{noise:.0%}", *exact, *errors])
    return Table(["system", "noise", "exact, separate", "exact, vector", "E∞, separate", "E∞, vector"], rows)


def by_equation(paths: Sequence[Path]) -> Table:
    """Tabulate the main measures, with a row for the trials of each equation in `paths`."""
    keys = {
        "complete_and_wrong": "wrong, of complete",
        "right_and_complete": "right and complete",
        "exact": "exact",
        "released": f"exact, {RELEASE}",
        "plain": "exact, MSTLS",
    }
    rows = []
    for records in map(read_json, paths):
        name = records[0]["equation"]
        counts = marks(records)
        known = EQUATIONS[name]
        scores = [f"{sum(counts[key])} of {len(counts[key])}" for key in keys]
        rows.append([name, known.solver.name, "yes" if name in SET_ASIDE else "no", *scores])
    return Table(["equation", "solver", "set aside", *keys.values()], rows)


def sensitivity(paths: Sequence[Path]) -> Table:
    """Tabulate what each constant changes when it is halved / doubled, from the fits in `paths`."""
    fits = [fit for path in paths for fit in read_json(path)]
    right, spurious = (sum(fit["standing"][key] for fit in fits) for key in ("right", "spurious"))
    rows = [["as they stand", "", str(len(fits)), "", str(right), str(spurious)]]
    for address, value in constants().items():
        counts = []
        for side in (0, 1):
            outcomes = [fit["varied"].get(address, [fit["standing"]] * 2)[side] for fit in fits]
            changed = sum(outcome != fit["standing"] for outcome, fit in zip(outcomes, fits, strict=True))
            counts.append([changed, *(sum(each[key] for each in outcomes) for key in ("right", "spurious"))])
        read_by = sum(address in fit["varied"] for fit in fits)
        both = [f"{halved} / {doubled}" for halved, doubled in zip(*counts, strict=True)]
        rows.append([address.partition(".")[2], f"{value:.3g}", str(read_by), *both])
    headings = [
        "constant",
        "value",
        "fits that read it",
        "changed",
        "trusted, true terms",
        "trusted, a spurious term",
    ]
    return Table(headings, rows)
