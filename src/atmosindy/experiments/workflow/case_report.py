"""The tables and figures that any case has."""

from __future__ import annotations

from typing import Any

from atmosindy.experiments.report import (
    fit_figures,
    forecast_figures,
    noise_curves,
    scale_curves,
    snapshots,
    study_tables,
    trial_tables,
    weather,
)
from atmosindy.experiments.report.items import Exhibit, Section, animation, figure, table
from atmosindy.experiments.trials.equations import EQUATIONS
from atmosindy.experiments.workflow.plan import Plan

NOISE_CAPTION = "Mean coefficient error (±1σ over draws) and true positive ratio against noise."


def snapshot(plan: Plan, case: str) -> Exhibit:
    settings, label = plan.settings.cases[case], plan.label(case)
    first = next(iter(settings.fits))
    options = settings.options(first)
    part: dict[str, Any] = {key: options[key] for key in ("level", "time", "box") if key in options}
    if "system" in options or options.get("vary") == "level":
        part.setdefault("level", "all")
    lhs = options.get("lhs", "dt(u)")
    shown = (settings.snapshot, lhs if isinstance(lhs, str) else lhs[0], part)
    return figure(
        f"snapshot-{case}", f"The data: {label}.", snapshots.snapshots, plan.data(case), label, *shown
    )


def fit_figure(plan: Plan, case: str, fit: str) -> Exhibit:
    caption = f"{plan.label(case)}, fit {fit}: each term's share of the balance, the fit, and its residuals."
    return figure(f"fit-{case}-{fit}", caption, fit_figures.stored_diagnostics, plan.fit(case, fit))


def forecast(plan: Plan, case: str, name: str) -> Exhibit:
    caption = (
        f"{plan.label(case)}: the data, the forecast from the discovered equations, and their difference."
    )
    return figure(f"forecast-{case}-{name}", caption, forecast_figures.comparison, plan.forecast(case, name))


def noise(plan: Plan, case: str, name: str) -> Exhibit:
    sweep = plan.sweep(case, name)
    kind = "white noise"
    if sweep.correlation:
        kind = f"noise correlated over σ = {sweep.correlation:g} samples, which the correction is told"
    caption = (
        f"{sweep.label}, with {kind}. {NOISE_CAPTION} Plain is the paper's method; both adds our selection "
        "and the noise correction."
    )
    return figure(f"noise-{case}-{name}", caption, noise_curves.method_curves, sweep)


def scales(plan: Plan, case: str, fit: str) -> Exhibit:
    caption = f"{plan.label(case)}: the terms, coefficients and R² found with windows of different widths."
    return figure(
        f"scales-{case}-{fit}", caption, scale_curves.scale_curves, plan.scales(case, fit), plan.label(case)
    )


def profiles(plan: Plan, case: str) -> list[Exhibit]:
    settings = plan.settings.cases[case]
    true = {one.model: one.true_equations for one in settings.outlooks.values()}
    caption = f"{plan.label(case)}: the coefficients that vary, with two standard errors."
    return [
        figure(
            f"profiles-{case}-{fit}", caption, fit_figures.stored_profiles, plan.fit(case, fit), true.get(fit)
        )
        for fit in settings.fits
        if settings.options(fit).keys() & {"vary", "system"}
    ]


def outlook(plan: Plan, case: str, name: str) -> list[Exhibit]:
    """Its figure, its animation, and then its tables."""
    result, label = plan.outlook(case, name), plan.label(case)
    exhibits = [
        figure(
            f"outlook-{case}-{name}",
            f"{label}: the discovered model, one forecast, and the error over every start.",
            weather.story,
            result,
        ),
        animation(
            f"outlook-{case}-{name}", f"{label}: a free forecast as it unfolds.", weather.frames, result
        ),
        table(
            f"outlook-{case}-{name}",
            f"{label}: area-weighted RMSE of the free forecasts.",
            weather.scores,
            [result],
        ),
    ]
    caption = (
        f"{label}: the coefficients beside the true ones. The true relaxation is a single term, which the "
        "library spells in parts."
    )
    return exhibits + [table(f"coefficients-{case}-{name}", caption, weather.coefficients, result)] * bool(
        result.true_equations
    )


def case_section(plan: Plan, name: str) -> Section:
    case, label = plan.settings.cases[name], plan.label(name)
    exhibits = (
        [
            table(f"fits-{name}", f"Equations: {label}.", study_tables.fits, plan.fits(name)),
            snapshot(plan, name),
            *(fit_figure(plan, name, fit) for fit in case.fits),
        ]
        if case.fits
        else []
    )
    exhibits += [*profiles(plan, name), *(one for own in case.outlooks for one in outlook(plan, name, own))]
    if forecasts := [plan.forecast(name, one) for one in case.forecasts]:
        exhibits.append(table(f"forecasts-{name}", f"Forecasts: {label}.", study_tables.forecasts, forecasts))
    exhibits += [forecast(plan, name, one) for one in case.forecasts]
    exhibits += [noise(plan, name, one) for one in case.noise]
    exhibits += [scales(plan, name, fit) for fit in case.scales]
    return Section(label, [case.note] if case.note else [], exhibits)


def trials_section(plan: Plan) -> Section:
    paths = list(map(plan.trial, plan.settings.trials))
    part = (
        ""
        if len(paths) == len(EQUATIONS)
        else f" This run has only {len(paths)} of the {len(EQUATIONS)} equations."
    )
    caption = (
        "The verdict on known equations. Unless a row says all fits, it covers those with a sufficient "
        f"library.{part}"
    )
    exhibits = [
        table("trials", caption, trial_tables.summary, paths),
        table("trials-by-equation", "The same, equation by equation.", trial_tables.by_equation, paths),
    ]
    return Section("Trials", [], exhibits)
