"""What a run says when it ends, and whether it found the known equations."""

from __future__ import annotations

import csv
from collections.abc import Sequence

from atmosindy.equation.display import number, one_line
from atmosindy.experiments.report.results import FitResult
from atmosindy.experiments.workflow.plan import Plan
from atmosindy.runtime.errors import InputError


def summary(plan: Plan, cases: Sequence[str]) -> str:
    """The headline fits of the whole workflow, or every fit of cases that have none."""
    fitted = {case: [fit for fit in plan.fits(case) if fit.path.exists()] for case in cases}
    best = {
        case: [fit for fit in fits if plan.settings.cases[case].fits[fit.name].headline]
        for case, fits in fitted.items()
    }
    results = plan.settings.results
    newest = max((fit.path.stat().st_mtime for fits in fitted.values() for fit in fits), default=0)
    # A run that was asked for only some fits leaves the main report and its findings out of date.
    main = results / "report.html"
    current = main.exists() and main.stat().st_mtime >= newest
    whole = current and any(best.values())
    lines = []
    for case, fits in (best if whole else fitted).items():
        lines += ["", plan.label(case)] if fits else []
        for fit in (one for result in fits for one in result.each_equation()):
            equation = fit.equation()
            said = f"{equation.verdict or 'given'}, R² {number(equation.r2, '.3f')}"
            lines.append(f"  {fit.name}: {one_line(equation)}   [{said}]")
    if whole and (found := results / "tables/findings.csv").exists():
        lines += [
            "",
            *(row[0] for row in list(csv.reader(found.read_text(encoding="utf-8").splitlines()))[1:]),
        ]
    pages = ([main] if current else []) + [plan.folder(case) / "report.html" for case in cases]
    lines += ["", *(f"Report: {page}" for page in pages if page.exists())]
    return "\n".join([*lines, f"Equations, figures and tables: {results}/"])


def verify(fits: Sequence[FitResult]) -> list[str]:
    """A line for each fit that must select exactly its true terms; an error if one does not."""
    checked = {f"{f.label}, {f.name}: {one_line(f.equation())}": f.scores()["tpr"] == 1 for f in fits}
    if wrong := [line for line, exact in checked.items() if not exact]:
        raise InputError("\n  ".join(["These fits did not select exactly the true terms:", *wrong]))
    return list(checked)
