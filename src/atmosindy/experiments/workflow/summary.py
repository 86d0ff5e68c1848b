"""What a run says when it ends, and whether it found the known equations."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from pathlib import Path

from atmosindy.experiments.report.results import FitResult
from atmosindy.experiments.workflow.plan import Plan
from atmosindy.runtime.errors import InputError


def summary(plan: Plan, cases: Sequence[str]) -> str:
    """Write the text that ends a run: the equations, the findings, and where the reports are.

    If the main report is up to date and some fits have a `headline`, only those are listed. Otherwise every
    fit that exists is.

    Args:
        plan: Where the results are.
        cases: The cases to sum up.
    """
    fitted = {}
    headlines = {}
    newest = 0.0
    for case in cases:
        fitted[case] = [fit for fit in plan.fits(case) if fit.path.exists()]
        headlines[case] = [fit for fit in fitted[case] if plan.settings.cases[case].fits[fit.name].headline]
        for fit in fitted[case]:
            newest = max(newest, fit.path.stat().st_mtime)
    results = plan.settings.results
    # A run that was asked for only some fits leaves the main report and its findings out of date.
    main_page = results / "report.html"
    up_to_date = main_page.exists() and main_page.stat().st_mtime >= newest
    only_headlines = up_to_date and any(headlines.values())

    lines = []
    listed = headlines if only_headlines else fitted
    for case, fits in listed.items():
        if fits:
            lines += ["", plan.label(case)]
        for fit in fits:
            lines += [f"  {fit.name}: {line}" for line in _stored_lines(fit)]
    findings = results / "tables/findings.csv"
    if only_headlines and findings.exists():
        lines += ["", *_read_findings(findings)]

    pages = [plan.folder(case) / "report.html" for case in cases]
    if up_to_date:
        pages.insert(0, main_page)
    lines.append("")
    lines += [f"Report: {page}" for page in pages if page.exists()]
    lines.append(f"Equations, figures and tables: {results}/")
    return "\n".join(lines)


def _stored_lines(fit: FitResult) -> list[str]:
    """The lines that the fit's job left, since Snakemake itself may lack what reads an equation."""
    path = fit.path.with_suffix(".txt")
    return path.read_text(encoding="utf-8").splitlines() if path.exists() else [str(fit.path)]


def _read_findings(path: Path) -> list[str]:
    rows = list(csv.reader(path.read_text(encoding="utf-8").splitlines()))
    return [row[0] for row in rows[1:]]  # The first row is the heading.


def verify(fits: Sequence[FitResult]) -> list[str]:
    """Return a line for each of `fits`, or raise an `InputError` if any has other than its true terms."""
    from atmosindy.equation.display import one_line

    is_exact = {}
    for fit in fits:
        line = f"{fit.label}, {fit.name}: {one_line(fit.equation())}"
        is_exact[line] = fit.scores()["tpr"] == 1
    wrong = [line for line, exact in is_exact.items() if not exact]
    if wrong:
        raise InputError("\n  ".join(["These fits did not select exactly the true terms:", *wrong]))
    return list(is_exact)
