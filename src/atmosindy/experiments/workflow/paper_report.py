"""The main report: what was found, the paper's tables and figures, what goes beyond them, and the scores."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from atmosindy.experiments.downloads.credentials import CDS_REMEDY, JHTDB_REMEDY
from atmosindy.experiments.report.items import ReportItem, Section, figure, table
from atmosindy.experiments.report.makers import (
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
from atmosindy.experiments.report.results import Compared, FitResult
from atmosindy.experiments.workflow import case_report
from atmosindy.experiments.workflow.plan import Plan
from atmosindy.experiments.workflow.settings import Case

MATCHING_RULE = (
    "A result matches if it differs from the paper's by at most half of the paper's last digit plus twice "
    "our scatter: a standard error for E∞, that of the difference of two means under noise, and none for "
    "single runs."
)
_REMEDIES = {"cds": CDS_REMEDY, "jhtdb": JHTDB_REMEDY}
_KINDS = ("fits", "forecasts", "noise")  # the kinds of result that the paper has numbers for


class Comparison:
    """Our results, matched by name with the entries of config/published.yaml.

    Args:
        plan: The cases that run.
        published: The content of config/published.yaml.

    Attributes:
        shown: For each of the paper's cases, the case that fills its rows: itself or its stand-in.
        results: The matched results, by kind and then by (case, name).
    """

    def __init__(self, plan: Plan, published: Mapping[str, Any]) -> None:
        self.plan = plan
        self.published = published
        self.shown: dict[str, str] = {}
        self.results: dict[str, dict[tuple[str, str], Compared]] = {kind: {} for kind in _KINDS}
        locators = {"fits": plan.fit, "forecasts": plan.forecast, "noise": plan.sweep}
        for original, paper in published.items():
            case = plan.shown_for(original)
            if case is None:
                continue
            self.shown[original] = case
            settings = plan.settings.cases[case]
            shared_fits = [name for name in paper["fits"] if name in settings.fits]
            if not shared_fits:
                continue
            for kind, locate in locators.items():
                for name, numbers in paper.get(kind, {}).items():
                    if name in getattr(settings, kind):
                        self.results[kind][case, name] = Compared(
                            ours=locate(case, name),
                            paper=numbers,
                            stand_in=case != original,
                            main_fit=plan.fit(case, shared_fits[0]),
                            paper_grid=paper["grid"],
                        )

    def of(self, kind: str) -> list[Compared]:
        """List our results of this `kind` that the paper has too."""
        return list(self.results[kind].values())

    def beyond(self, kind: str) -> list[tuple[str, str]]:
        """List the (case, name) of our results of this `kind` that the paper does not have."""
        keys = []
        for case in self.plan.active:
            settings = self.plan.settings.cases[case]
            in_paper = self.published.get(settings.stands_in_for or case, {}).get(kind, {})
            keys += [(case, name) for name in getattr(settings, kind) if name not in in_paper]
        return keys


def report_sections(plan: Plan, published: Mapping[str, Any]) -> list[Section]:
    """Gather the sections of the main report. A figure that opens the report is not shown again.

    Args:
        plan: The cases that run.
        published: The content of config/published.yaml.
    """
    comparison = Comparison(plan, published)
    scores = _scorecard(comparison)
    reproduction = _reproduction(comparison)
    beyond = _beyond(comparison)
    available = {(item.kind, item.name): item for item in (*reproduction.items, *beyond.items)}
    opening = _opening(plan, scores, available)
    return [opening, _without(reproduction, opening.items), _without(beyond, opening.items), scores]


def _without(section: Section, shown: list[ReportItem]) -> Section:
    return replace(section, items=[item for item in section.items if item not in shown])


def _opening(plan: Plan, scores: Section, available: Mapping[tuple[Any, str], ReportItem]) -> Section:
    """Gather what was found: a summary, the fits with a `headline`, and the best `available` figures."""
    forecast_sets = []
    for case in reversed(plan.active):
        forecast_sets += [(case, name) for name in plan.settings.cases[case].outlooks]
    results = [plan.forecast_set(case, name) for case, name in forecast_sets]
    against_paper, against_targets = scores.items
    summary = table(
        "findings",
        "What this run found.",
        findings.findings,
        plan.active_fits(),
        results,
        against_paper,
        against_targets,
    )

    best = []
    if forecast_sets:
        stem = case_report.forecast_set_stem(*forecast_sets[0])
        best += [("figures", stem), ("animations", stem)]
    best.append(("figures", "noise-barotropic-corrected"))
    figures = [available[key] for key in best if key in available]

    introduction = []
    if plan.settings.reduced:
        introduction.append(
            "This run used reduced simulations, which have their own targets. ./run paper reproduces the "
            "paper's numbers."
        )
    return Section("What was found", introduction, [summary, *figures], _headline_fits(plan))


def _headline_fits(plan: Plan) -> list[tuple[FitResult, str]]:
    """List each fit that has a `headline` with its sentence: stand-ins first, and later cases first."""
    cases = plan.settings.cases
    stand_ins_last = sorted(plan.active, key=lambda case: bool(cases[case].stands_in_for))
    headlines = []
    for case in reversed(stand_ins_last):
        for name, fit in cases[case].fits.items():
            if fit.headline:
                headlines.append((plan.fit(case, name), f"{plan.label(case)}: {fit.headline}"))
    return headlines


def _scorecard(comparison: Comparison) -> Section:
    """Gather the tables of our results against the paper's, and against our own targets."""
    plan = comparison.plan
    cases = plan.settings.cases
    remarks = [MATCHING_RULE]
    for original, case in comparison.shown.items():
        if case != original:
            source = cases[original].source
            remedy = _REMEDIES.get(source.kind, "") if source else ""
            remarks.append(
                f"{plan.label(case)} stands in for {cases[original].label or original} and is not compared. "
                f"{cases[case].note or ''} For the real data: {remedy} Or list your own copies under "
                f"cases.{original}.files. Then run ./run paper."
            )
    fits, forecasts, sweeps = map(comparison.of, _KINDS)
    further_sweeps = [plan.sweep(case, name) for case, name in comparison.beyond("noise")]
    forecast_sets = []
    for case in plan.active:
        forecast_sets += [plan.forecast_set(case, name) for name in cases[case].outlooks]
    items = [
        table("scorecard", "Each result beside the paper's.", scorecard.scorecard, fits, forecasts, sweeps),
        table(
            "targets",
            "Our own targets for these data.",
            scorecard.targets,
            plan.active_fits(),
            further_sweeps,
            forecast_sets,
        ),
    ]
    return Section("Scores", remarks, items, folded=plan.settings.reduced)


def _reproduction(comparison: Comparison) -> Section:
    """Gather our versions of the paper's tables and figures."""
    plan = comparison.plan
    fits, forecasts, sweeps = map(comparison.of, _KINDS)
    main = [fit for fit in fits if fit.ours == fit.main_fit]
    others = [fit.ours for fit in fits if fit not in main]
    items = [
        table(
            "table-1",
            "Table 1. Equations from simulated data.",
            paper_tables.equations,
            [fit for fit in fits if fit.paper["table"] == 1],
        ),
        table(
            "table-2",
            "Table 2. Equations from assimilated data.",
            paper_tables.equations,
            [fit for fit in fits if fit.paper["table"] == 2],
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
        items.append(
            figure(
                "schematic",
                caption,
                schematic.schematic,
                plan.data("barotropic"),
                plan.fit("barotropic", "zeta"),
            )
        )
    case = comparison.shown.get("era5")
    if case:
        level = plan.settings.cases[case].defaults.chosen().get("level")
        caption = f"{plan.label(case)}: wider windows keep only larger features of the potential vorticity."
        items.append(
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
    items += [
        figure("noise", case_report.NOISE_CAPTION, noise_curves.paper_curves, sweeps),
        figure("residuals", of_residuals.format("main"), fit_figures.histograms, [fit.ours for fit in main]),
        figure("residuals-additional", of_residuals.format("other"), fit_figures.histograms, others),
        figure(
            "forecast-error",
            "Forecast error against lead time in integral timescales.",
            forecast_figures.error_growth,
            [forecast.ours for forecast in forecasts],
        ),
        *(case_report.forecast(plan, *key) for key in comparison.results["forecasts"]),
        *(case_report.snapshot(plan, case) for case in comparison.shown.values()),
    ]
    return Section("The paper", [], _with_content(items))


def _beyond(comparison: Comparison) -> Section:
    """Gather the fits, forecasts and sweeps that the paper does not have."""
    plan = comparison.plan
    cases = plan.settings.cases
    fits, forecasts, sweeps = map(comparison.beyond, _KINDS)
    rows: list[tuple[str, str]] = []
    for case, name in fits:
        baseline = cases[case].fits[name].baseline
        if baseline:
            rows.append((case, baseline))
        rows.append((case, name))
    caption = (
        "Equations beyond the paper's, each under the paper's method on the same data where that applies."
    )
    items = [
        table("beyond-equations", caption, study_tables.fits, [plan.fit(*key) for key in dict.fromkeys(rows)])
    ]
    for case in plan.active:
        drawn = _fits_to_draw(cases[case], [name for owner, name in fits if owner == case])
        if (cases[case].stands_in_for or case) == "era5":
            budgets = [plan.fit(case, name) for name in drawn if isinstance(cases[case].fits[name].lhs, str)]
            caption = f"{plan.label(case)}: each term's share of the budget, and where the residual lies."
            items.append(figure(f"budget-{case}", caption, fit_figures.budgets, budgets))
        elif case not in comparison.shown.values():
            items += [case_report.fit_figure(plan, case, name) for name in drawn]
        for name in cases[case].outlooks:
            items += [*case_report.forecast_set(plan, case, name), *case_report.profiles(plan, case)]
    items += [
        table(
            "beyond-forecasts",
            "Further forecasts.",
            study_tables.forecasts,
            [plan.forecast(*key) for key in forecasts],
        ),
        *(case_report.forecast(plan, *key) for key in forecasts),
        table(
            "beyond-noise",
            "Means over draws, by the paper's method (plain) and with each addition. Coverage is how often "
            "coefficient ± 1.96 standard errors holds the true value.",
            study_tables.noise,
            [plan.sweep(*key) for key in sweeps],
        ),
        *(case_report.noise(plan, *key) for key in sweeps),
    ]
    for case in plan.active:
        items += [case_report.scales(plan, case, fit) for fit in cases[case].scales]
    notes = [f"{plan.label(case)}: {cases[case].note}" for case in plan.active if cases[case].note]
    return Section("Beyond the paper", notes, _with_content(items))


def _fits_to_draw(case: Case, names: list[str]) -> list[str]:
    """Choose the first of these fits for each left-hand side, apart from those that a forecast runs.

    The same equation on other levels or windows is in the table, and needs no figure.
    """
    in_forecasts = set()
    for forecast in case.forecasts.values():
        in_forecasts.update(forecast.fits)
    first_for_lhs: dict[str, str] = {}
    for name in names:
        if name not in in_forecasts:
            first_for_lhs.setdefault(str(case.fits[name].lhs), name)
    return list(first_for_lhs.values())


def _with_content(items: list[ReportItem]) -> list[ReportItem]:
    """Leave out repeats, and whatever only disabled cases would have filled."""
    by_file = {(item.kind, item.name): item for item in items if item.inputs()}
    return list(by_file.values())
