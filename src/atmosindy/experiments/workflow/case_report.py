"""The tables and figures that any case has."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from atmosindy.experiments.report.items import ReportItem, Section, animation, figure, table
from atmosindy.experiments.report.makers import (
    closure_results,
    fit_figures,
    forecast_figures,
    missing_curves,
    noise_curves,
    paper_tables,
    scale_curves,
    snapshots,
    study_tables,
    trial_tables,
    weather,
)
from atmosindy.experiments.trials.names import DEVELOPMENT, EQUATION_NAMES, GEOPHYSICAL_NAMES, VECTOR_NAMES
from atmosindy.experiments.workflow.plan import Plan

NOISE_CAPTION = "Mean coefficient error (±1σ over draws) and true positive ratio against noise."

# The known equation whose data are made more and more incomplete, if the run has it.
SWEPT_EQUATION = "kuramoto_sivashinsky"
# By the whole method, on points alone, and on snapshots that were filtered only once.
OUR_CLOSURES = ("weak", "points", "once")
# The cases whose closure is also sought under a Gaussian filter, with their arguments of `coarsen`.
GAUSSIAN_COARSENINGS = {
    "barotropic": {"factor": 4, "periodic": ["x", "y"]},
    "era5_sample": {"factor": 2, "level": 225},
}


def snapshot(plan: Plan, case: str) -> ReportItem:
    """Describe the picture of the data of `case`, on the part of them that its first fit uses."""
    settings = plan.settings.cases[case]
    label = plan.label(case)
    options = settings.options(next(iter(settings.fits)))
    part: dict[str, Any] = {key: options[key] for key in ("level", "time", "box") if key in options}
    if "system" in options or options.get("vary") == "level":
        part.setdefault("level", "all")
    lhs = options.get("lhs", "dt(u)")
    if not isinstance(lhs, str):
        lhs = lhs[0]
    caption = f"The data: {label}."
    return figure(
        f"snapshot-{case}", caption, snapshots.snapshots, plan.data(case), label, settings.snapshot, lhs, part
    )


def fit_figure(plan: Plan, case: str, fit: str) -> ReportItem:
    """Describe the figure of the diagnostics of one `fit` of `case`."""
    caption = f"{plan.label(case)}, fit {fit}: each term's share of the balance, the fit, and its residuals."
    return figure(f"fit-{case}-{fit}", caption, fit_figures.stored_diagnostics, plan.fit(case, fit))


def forecast(plan: Plan, case: str, name: str) -> ReportItem:
    """Describe the figure that shows the forecast `name` of `case` beside the data."""
    caption = (
        f"{plan.label(case)}: the data, the forecast from the discovered equations, and their difference."
    )
    return figure(f"forecast-{case}-{name}", caption, forecast_figures.comparison, plan.forecast(case, name))


def noise(plan: Plan, case: str, name: str) -> ReportItem:
    """Describe the figure of the noise sweep `name` of `case`."""
    sweep = plan.sweep(case, name)
    kind = "white noise"
    if sweep.correlation:
        kind = f"noise correlated over σ = {sweep.correlation:g} samples, which the correction is told"
    caption = (
        f"{sweep.label}, with {kind}. {NOISE_CAPTION} Plain is the paper's method; both adds our selection "
        "and the noise correction."
    )
    return figure(f"noise-{case}-{name}", caption, noise_curves.method_curves, sweep)


def scales(plan: Plan, case: str, fit: str) -> ReportItem:
    """Describe the figure of how one `fit` of `case` changes with the width of the windows."""
    caption = f"{plan.label(case)}: the terms, coefficients and R² found with windows of different widths."
    return figure(
        f"scales-{case}-{fit}", caption, scale_curves.scale_curves, plan.scales(case, fit), plan.label(case)
    )


def profiles(plan: Plan, case: str) -> list[ReportItem]:
    """Describe a figure for each fit of `case` whose coefficients may vary."""
    settings = plan.settings.cases[case]
    true_equations = {entry.model: entry.true_equations for entry in settings.outlooks.values()}
    caption = f"{plan.label(case)}: the coefficients that vary, with two standard errors."
    items = []
    for fit in settings.fits:
        options = settings.options(fit)
        if "vary" in options or "system" in options:
            name = f"profiles-{case}-{fit}"
            result = plan.fit(case, fit)
            items.append(figure(name, caption, fit_figures.stored_profiles, result, true_equations.get(fit)))
    return items


def forecast_set(plan: Plan, case: str, name: str) -> list[ReportItem]:
    """Describe the figure, the animation and the tables of the forecast set `name` of `case`."""
    result = plan.forecast_set(case, name)
    label = plan.label(case)
    stem = forecast_set_stem(case, name)
    caption = f"{label}: the discovered model, one forecast, and the error over every start."
    items = [
        figure(stem, caption, weather.overview, result),
        animation(stem, f"{label}: a free forecast as it unfolds.", weather.frames, result),
        table(stem, f"{label}: area-weighted RMSE of the free forecasts.", weather.scores, [result]),
    ]
    if plan.settings.cases[case].outlooks[name].beside:
        caption = f"{label}: the RMSE over all starts, as a share of persistence's."
        items.append(table(f"shares-{case}-{name}", caption, weather.shares, result))
    if result.true_equations:
        caption = (
            f"{label}: the coefficients beside the true ones. The true relaxation is a single term, which "
            "the library spells in parts."
        )
        items.append(table(f"coefficients-{case}-{name}", caption, weather.coefficients, result))
    return items


def forecast_set_stem(case: str, name: str) -> str:
    """Return the name, without a suffix, of the files that show the forecast set `name` of `case`."""
    return f"outlook-{case}-{name}"


def case_section(plan: Plan, case: str) -> Section:
    """Gather every table and figure of `case`, for a page of its own."""
    settings = plan.settings.cases[case]
    label = plan.label(case)
    items = []
    if settings.fits:
        items.append(table(f"fits-{case}", f"Equations: {label}.", study_tables.fits, plan.fits(case)))
        items.append(snapshot(plan, case))
        items += [fit_figure(plan, case, fit) for fit in settings.fits]
    items += profiles(plan, case)
    for name in settings.outlooks:
        items += forecast_set(plan, case, name)
    if settings.forecasts:
        forecasts = [plan.forecast(case, name) for name in settings.forecasts]
        items.append(table(f"forecasts-{case}", f"Forecasts: {label}.", study_tables.forecasts, forecasts))
    items += [forecast(plan, case, name) for name in settings.forecasts]
    items += [noise(plan, case, name) for name in settings.noise]
    items += [scales(plan, case, fit) for fit in settings.scales]
    introduction = [settings.note] if settings.note else []
    return Section(label, introduction, items)


def trials_section(plan: Plan) -> Section:
    """Gather the tables of how often the verdict is right on the known equations that `plan` tries."""
    paths = list(map(plan.trial, plan.settings.trials))
    caption = (
        "The verdict on known equations. Unless a row says all fits, it covers those with a sufficient "
        "library."
    )
    if len(paths) != len(EQUATION_NAMES):
        caption += f" This run has only {len(paths)} of the {len(EQUATION_NAMES)} equations."
    items = [
        table("trials", caption, trial_tables.summary, paths),
        table("trials-by-equation", "The same, equation by equation.", trial_tables.by_equation, paths),
    ]
    name = (
        SWEPT_EQUATION if SWEPT_EQUATION in plan.settings.trials else next(iter(plan.settings.trials), None)
    )
    if name:
        caption = (
            f"The known equation {name} at 5% noise, with more and more of it missing. Each mark is one draw."
        )
        items.append(figure("missing", caption, missing_curves.missing_curves, plan.missing_sweep(name)))
    return Section("Trials", [], items)


def sensitivity_section(plan: Plan) -> Section:
    """Describe the table of what each constant of the method changes, on the equations of development."""
    paths = [plan.sensitivity(name) for name in plan.settings.trials if name in DEVELOPMENT]
    caption = (
        "Each constant of the selection, firmness and the verdict, halved / doubled. A fit has changed if "
        "its terms, their firmness, its verdict or its first suggestion has."
    )
    return Section("Constants", [], [table("sensitivity", caption, trial_tables.sensitivity, paths)])


def geophysical_section(plan: Plan) -> Section:
    """Describe the tables of the verdict, and of vector laws, on geophysical systems."""
    paths = [plan.settings.results / f"geophysical-trials/{name}.json" for name in GEOPHYSICAL_NAMES]
    caption = "The verdict on geophysical systems, with a whole library and with each term withheld in turn."
    vector_paths = [plan.settings.results / f"vector-trials/{name}.json" for name in VECTOR_NAMES]
    vector_caption = "Both components fitted separately, and as one vector law. E∞ is a mean over the draws."
    items = [
        table("geophysical", caption, trial_tables.geophysical, paths),
        table("vectors", vector_caption, trial_tables.vectors, vector_paths),
    ]
    return Section("Geophysical trials", [], items)


def closures_section(plan: Plan, rivals: Collection[str]) -> Section:
    """Describe the tables and the figure of the closure benchmark, with the published `rivals`."""
    settings = plan.settings.closures
    folder = plan.settings.results / "closure-benchmark"

    def runs(regime: str, size: int, closures: list[str]) -> dict[str, list[Path]]:
        seeds = range(settings.seeds)
        coarse = {name: [folder / f"{regime}-{size}/{name}-{seed}.nc" for seed in seeds] for name in closures}
        fine = [folder / f"{regime}/statistics-{seed}.nc" for seed in range(settings.fine_runs)]
        perfect = {"perfect": fine} if size == settings.coarse else {}
        return {"fine": fine, **perfect, **coarse}

    main = {}
    for regime in settings.regimes:
        # The repeated filter is a choice of method, and those are made in the first regime.
        ours = OUR_CLOSURES if regime == settings.regimes[0] else OUR_CLOSURES[:2]
        main[f"{regime}, {settings.coarse}²"] = runs(regime, settings.coarse, ["none", *ours, *rivals])
    last = settings.regimes[-1]
    others = {f"{last}, {size}²": runs(last, size, ["none", "weak"]) for size in settings.other_sizes}
    sizes = (
        f"{settings.seeds} runs of {settings.years} years, against {settings.fine_runs} at {settings.fine}²"
    )
    if plan.settings.reduced:
        sizes += " (reduced)"
    items = [
        table(
            "closures", f"Mean similarity, with its range over {sizes}.", closure_results.means, main | others
        ),
        table("closure-measures", f"Each similarity, as a mean of {sizes}.", closure_results.measures, main),
        table(
            "closure-terms",
            "Our closures, with r = rms(∇²ζ).",
            closure_results.terms,
            {name: folder / f"{name}.json" for name in OUR_CLOSURES},
        ),
        figure("closures", f"The closures when they run: {sizes}.", closure_results.overview, main),
    ]
    filtered = [case for case in GAUSSIAN_COARSENINGS if case in plan.active and not plan.settings.reduced]
    if filtered:
        caption = "The closure of vorticity under a Gaussian filter of two coarse cells."
        paths = {plan.label(case): folder / f"gaussian-{case}.json" for case in filtered}
        items.append(table("closure-gaussian", caption, closure_results.under_a_gaussian, paths))
    return Section("Closures", [], items)


def climates_section(plan: Plan) -> Section:
    """Describe the tables of the later Held–Suarez records."""
    cases = [case for case in plan.settings.cases if case in ("held_suarez_day_50", "held_suarez_day_60")]
    fits = [plan.fit(case, "model") for case in cases]
    forecasts = [plan.forecast_set(case, "free") for case in cases]
    items = [
        table("climates-equations", "The equations of later Held–Suarez records.", study_tables.fits, fits),
        table("climates", "Their free forecasts: area-weighted RMSE.", weather.scores, forecasts),
    ]
    return Section("Climates", [], items)


def error_minimum_section(errors: Mapping[float, float]) -> Section:
    """Describe the table of the paper's barotropic `errors` by noise level."""
    caption = (
        "The paper's barotropic error, beside that of a coefficient that shrinks through its true value."
    )
    return Section(
        "The error minimum", [], [table("error-minimum", caption, paper_tables.error_minimum, errors)]
    )
