"""The main report: what was found, the paper's tables and figures, what goes beyond them, and the scores."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from atmosindy.experiments.downloads.credentials import CDS_REMEDY, JHTDB_REMEDY
from atmosindy.experiments.report import (
    findings,
    fit_figures,
    forecast_figures,
    noise_curves,
    paper_tables,
    schematic,
    scorecard,
    snapshots,
    study_tables,
)
from atmosindy.experiments.report.items import Exhibit, Section, figure, table
from atmosindy.experiments.report.results import Compared
from atmosindy.experiments.workflow import case_report as case_exhibits
from atmosindy.experiments.workflow.plan import Plan

_REMEDIES = {"cds": CDS_REMEDY, "jhtdb": JHTDB_REMEDY}
_KINDS = ("fits", "forecasts", "noise")


class Comparison:
    """Our results, matched by name with the entries of config/published.yaml."""

    def __init__(self, plan: Plan, published: Mapping[str, Any]) -> None:
        self.plan, self.published = plan, published
        self.shown = {name: case for name in published if (case := plan.shown_for(name))}
        self.results: dict[str, dict[tuple[str, str], Compared]] = {kind: {} for kind in _KINDS}
        for original, case in self.shown.items():
            paper, settings = published[original], plan.settings.cases[case]
            fits = [name for name in paper["fits"] if name in settings.fits]
            for kind, locate in zip(_KINDS, (plan.fit, plan.forecast, plan.sweep), strict=True):
                for name, numbers in paper.get(kind, {}).items():
                    if fits and name in getattr(settings, kind):
                        context = (case != original, plan.fit(case, fits[0]), paper["grid"])
                        self.results[kind][case, name] = Compared(locate(case, name), numbers, *context)

    def of(self, kind: str) -> list[Compared]:
        return list(self.results[kind].values())

    def beyond(self, kind: str) -> list[tuple[str, str]]:
        """The (case, name) of everything of this kind that the paper does not have."""
        cases = self.plan.settings.cases
        return [
            (case, name)
            for case in self.plan.active
            for name in getattr(cases[case], kind)
            if name not in self.published.get(cases[case].stands_in_for or case, {}).get(kind, {})
        ]


def report_sections(plan: Plan, published: Mapping[str, Any]) -> list[Section]:
    comparison = Comparison(plan, published)
    scores, rest = _scorecard(comparison), [_reproduction(comparison), _beyond(comparison)]
    opening = _opening(
        plan, scores, {(one.kind, one.name): one for section in rest for one in section.exhibits}
    )
    rest = [replace(one, exhibits=[e for e in one.exhibits if e not in opening.exhibits]) for one in rest]
    return [opening, *rest, scores]


def _opening(plan: Plan, scores: Section, exhibits: Mapping[tuple[str, str], Exhibit]) -> Section:
    """What was found: a summary, the fits with a `headline`, and the best figures."""
    cases = plan.settings.cases
    fits = [fit for case in plan.active for fit in plan.fits(case)]
    outlooks = [(case, name) for case in reversed(plan.active) for name in cases[case].outlooks]
    results = [plan.outlook(*key) for key in outlooks]
    summary = table(
        "findings",
        "What this run found.",
        findings.findings,
        fits,
        results,
        scores.exhibits[0],
        scores.exhibits[1],
    )
    best = [
        (kind, f"outlook-{case}-{name}") for case, name in outlooks[:1] for kind in ("figures", "animations")
    ]
    best += [("figures", "noise-barotropic-corrected")]
    stand_ins_first = sorted(plan.active, key=lambda name: bool(cases[name].stands_in_for))[::-1]
    typeset = [
        (plan.fit(case, name), f"{plan.label(case)}: {fit.headline}")
        for case in stand_ins_first
        for name, fit in cases[case].fits.items()
        if fit.headline
    ]
    reduced = (
        "This run used reduced simulations, which have their own targets. ./run paper reproduces the "
        "paper's numbers."
    )
    return Section(
        "What was found",
        [reduced] * plan.settings.reduced,
        [summary, *(exhibits[key] for key in best if key in exhibits)],
        typeset,
    )


def _scorecard(comparison: Comparison) -> Section:
    plan, cases = comparison.plan, comparison.plan.settings.cases
    remarks = [scorecard.RULE]
    for original, case in comparison.shown.items():
        source = cases[original].source
        if case != original:
            remarks.append(
                f"{plan.label(case)} stands in for {cases[original].label or original} and is not compared. "
                f"{cases[case].note or ''} For the real data: "
                f"{_REMEDIES.get(source.kind if source else '', '')} Or list your own copies under "
                f"cases.{original}.files. Then run ./run paper."
            )
    fits, forecasts, sweeps = map(comparison.of, _KINDS)
    own_fits = [fit for case in plan.active for fit in plan.fits(case)]
    own_sweeps = [plan.sweep(*key) for key in comparison.beyond("noise")]
    outlooks = [plan.outlook(case, name) for case in plan.active for name in cases[case].outlooks]
    exhibits = [
        table("scorecard", "Each result beside the paper's.", scorecard.scorecard, fits, forecasts, sweeps),
        table(
            "targets", "Our own targets for these data.", scorecard.targets, own_fits, own_sweeps, outlooks
        ),
    ]
    return Section("Scores", remarks, exhibits, folded=plan.settings.reduced)


def _reproduction(comparison: Comparison) -> Section:
    plan, (fits, forecasts, sweeps) = comparison.plan, map(comparison.of, _KINDS)
    main = [one for one in fits if one.ours == one.main_fit]
    others = [one.ours for one in fits if one not in main]
    exhibits = [
        table(
            "table-1",
            "Table 1. Equations from simulated data.",
            paper_tables.equations,
            [f for f in fits if f.paper["table"] == 1],
        ),
        table(
            "table-2",
            "Table 2. Equations from assimilated data.",
            paper_tables.equations,
            [f for f in fits if f.paper["table"] == 2],
        ),
        table(
            "table-3",
            "Table 3. Forecasts, beside the true equation and persistence.",
            paper_tables.forecasts,
            forecasts,
        ),
        table(
            "datasets",
            "The data sets, and the time to assemble G on one core.",
            paper_tables.datasets,
            main,
        ),
    ]
    if ("barotropic", "zeta") in comparison.results["fits"]:
        caption = (
            "How the linear system is built: each column of G is a term integrated against every window."
        )
        exhibits.append(
            figure(
                "schematic",
                caption,
                schematic.schematic,
                plan.data("barotropic"),
                plan.fit("barotropic", "zeta"),
            )
        )
    if case := comparison.shown.get("era5"):
        level = plan.settings.cases[case].defaults.given().get("level")
        caption = f"{plan.label(case)}: wider windows keep only larger features of the potential vorticity."
        exhibits.append(
            figure(
                "changing-scales",
                caption,
                snapshots.changing_scales,
                plan.data(case),
                plan.label(case),
                level,
            )
        )
    of_residuals = "Residuals b − Gw of the {} fits, beside a normal density of the same mean and variance."
    exhibits += [
        figure("noise", case_exhibits.NOISE_CAPTION, noise_curves.paper_curves, sweeps),
        figure("residuals", of_residuals.format("main"), fit_figures.histograms, [one.ours for one in main]),
        figure("residuals-additional", of_residuals.format("other"), fit_figures.histograms, others),
        figure(
            "forecast-error",
            "Forecast error against lead time in integral timescales.",
            forecast_figures.error_growth,
            [one.ours for one in forecasts],
        ),
        *(case_exhibits.forecast(plan, *key) for key in comparison.results["forecasts"]),
        *(case_exhibits.snapshot(plan, case) for case in comparison.shown.values()),
    ]
    return Section("The paper", [], _with_content(exhibits))


def _beyond(comparison: Comparison) -> Section:
    plan, cases = comparison.plan, comparison.plan.settings.cases
    fits, forecasts, sweeps = map(comparison.beyond, _KINDS)
    rows: list[tuple[str, str]] = []
    for case, name in fits:
        baseline = cases[case].fits[name].baseline
        rows += [(case, baseline), (case, name)] if baseline else [(case, name)]
    caption = (
        "Equations beyond the paper's, each under the paper's method on the same data where that applies."
    )
    exhibits = [
        table("beyond-equations", caption, study_tables.fits, [plan.fit(*key) for key in dict.fromkeys(rows)])
    ]
    for case in plan.active:
        for_forecasts = {name for forecast in cases[case].forecasts.values() for name in forecast.fits}
        own = [name for one, name in fits if one == case and name not in for_forecasts]
        # The same equation on other levels or windows is in the table.
        own = list({str(cases[case].fits[name].lhs): name for name in reversed(own)}.values())[::-1]
        own.sort(key=list(cases[case].fits).index)
        if (cases[case].stands_in_for or case) == "era5":
            own = [name for name in own if isinstance(cases[case].fits[name].lhs, str)]
            caption = f"{plan.label(case)}: each term's share of the budget, and where the residual lies."
            exhibits.append(
                figure(f"budget-{case}", caption, fit_figures.budgets, [plan.fit(case, name) for name in own])
            )
        elif case not in comparison.shown.values():
            exhibits += [case_exhibits.fit_figure(plan, case, name) for name in own]
        for name in cases[case].outlooks:
            exhibits += [*case_exhibits.outlook(plan, case, name), *case_exhibits.profiles(plan, case)]
    exhibits += [
        table(
            "beyond-forecasts",
            "Further forecasts.",
            study_tables.forecasts,
            [plan.forecast(*key) for key in forecasts],
        ),
        *(case_exhibits.forecast(plan, *key) for key in forecasts),
        table(
            "beyond-noise",
            "Means over draws, by the paper's method (plain) and with each addition. Coverage is how often "
            "coefficient ± 1.96 standard errors holds the true value.",
            study_tables.noise,
            [plan.sweep(*key) for key in sweeps],
        ),
        *(case_exhibits.noise(plan, *key) for key in sweeps),
        *(case_exhibits.scales(plan, case, fit) for case in plan.active for fit in cases[case].scales),
    ]
    notes = [f"{plan.label(case)}: {cases[case].note}" for case in plan.active if cases[case].note]
    return Section("Beyond the paper", notes, _with_content(exhibits))


def _with_content(exhibits: list[Exhibit]) -> list[Exhibit]:
    """Leave out whatever only disabled cases would have filled."""
    return list({(one.kind, one.name): one for one in exhibits if one.inputs()}.values())
