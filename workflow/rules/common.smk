from collections import namedtuple

from atmosindy.experiments.simulators.simulation import IN_DEDALUS, SIMULATIONS
from atmosindy.experiments.workflow.settings import NAME_PATTERN

# The environment of each simulator and integrator that needs one of its own.
ENVIRONMENTS = {
    "barotropic": "pyqg",
    "pyqg": "pyqg",
    "dedalus": "dedalus",
    "held_suarez": "dinosaur",
    **dict.fromkeys(IN_DEDALUS, "dedalus"),
}


def items_in(sections):
    """List the figures, animations and tables of these sections of a report."""
    items = []
    for section in sections:
        items += section.items
    return items


# Everything that can be drawn or tabulated, by its folder and file name.
REPORT_ITEMS = {
    (item.kind, item.name): item for item in items_in([*SECTIONS, *FURTHER, *CASE_SECTIONS.values()])
}


wildcard_constraints:
    case=NAME_PATTERN,
    fit=NAME_PATTERN,
    name=NAME_PATTERN,
    batch=r"\d+",


def one_of(names):
    """A wildcard constraint that matches these names and nothing else."""
    return "|".join(map(re.escape, names)) or "(?!)"


def cases_from(*kinds):
    """A wildcard constraint that matches the cases whose source is of one of these kinds."""
    return one_of(name for name, case in CASES.items() if case.source and case.source.kind in kinds)


def source_settings(*without):
    """A function for `params` that gives the settings of the case's source, apart from those named."""
    return lambda wildcards: CASES[wildcards.case].source.chosen(without=without)


def data_paths(wildcards):
    """List the files that hold the case's data."""
    return PLAN.data(wildcards.case).paths


def reading(wildcards):
    """Say how the case's data are read, as the keywords of `Files`."""
    data = PLAN.data(wildcards.case)
    return {"runs": data.runs, "hints": data.hints, "addresses": data.addresses}


def outputs_of(sections):
    """List the files of every figure, animation and table of these sections."""
    paths = []
    for item in items_in(sections):
        paths += item.outputs(RESULTS)
    return paths


def reported_outputs(item):
    """List the files of a figure, animation or table, and mark those that Snakemake's report shows."""
    labels = {"name": item.name, "caption": item.caption}
    paths = []
    for path in item.outputs(RESULTS):
        is_shown = path.suffix in (".png", ".csv")
        paths.append(report(path, category=item.kind.title(), labels=labels) if is_shown else path)
    return paths


def equation_paths(case, fits):
    """List the equation files of these fits of a case."""
    return [PLAN.fit(case, fit).path for fit in fits]


def download_resources(*keys):
    """Give these download settings as resources, which unlike params can change without a new download."""
    return {key: str(getattr(SETTINGS.downloads, key)) for key in keys}


def fit_options(wildcards):
    """Give the arguments of `discover` for the fit."""
    return CASES[wildcards.case].options(wildcards.fit)


def sweep_of(wildcards):
    """Give the settings of the noise sweep."""
    return CASES[wildcards.case].noise[wildcards.name]


def known_fits(wildcards):
    """Give the options and the true coefficients of each fit in the noise sweep."""
    case = CASES[wildcards.case]
    return {fit: (case.options(fit), case.fits[fit].truth) for fit in sweep_of(wildcards).fits}


def forecast_of(wildcards):
    """Give the settings of the forecast."""
    return CASES[wildcards.case].forecasts[wildcards.name]


def forecast_options(wildcards):
    """Give the arguments of `integrate` for the forecast."""
    return forecast_of(wildcards).chosen(without=("fits", "control"))


def true_equations(wildcards):
    """Give the left-hand side, the true coefficients and the level of each equation of the forecast."""
    case = CASES[wildcards.case]
    return [
        (case.fits[fit].lhs, case.fits[fit].truth, case.options(fit).get("level"))
        for fit in forecast_of(wildcards).fits
    ]


def forecast_set_of(wildcards):
    """Give the settings of the forecast set."""
    return CASES[wildcards.case].outlooks[wildcards.name]


def variant_of(wildcards):
    """Give the settings of this variant of the forecast set."""
    return forecast_set_of(wildcards).variants()[wildcards.variant]


def forecast_set_equations(wildcards):
    """Give the equation file that this variant of the forecast set runs."""
    variant = variant_of(wildcards)
    return variant.equations or PLAN.referred_to(wildcards.case, variant.model).path


def typeset_equations(sections):
    """List the equation files that these sections typeset."""
    paths = []
    for section in sections:
        paths += [fit.path for fit, _ in section.equations]
    return paths


def benchmark_data(wildcards):
    """List the data files that the measurement reads."""
    case = BENCHMARKS[wildcards.measurement].case
    return PLAN.data(case).paths if case else []


def given_equations(wildcards):
    """List the equation file that the fit builds on, if it builds on any."""
    reference = CASES[wildcards.case].fits[wildcards.fit].builds_on
    if reference:
        return [PLAN.referred_to(wildcards.case, reference).path]
    given = fit_options(wildcards).get("given")
    return [given] if isinstance(given, str) else []


def environment(name):
    """Give the file of the conda environment for the simulator or integrator of this name."""
    return f"../envs/{ENVIRONMENTS.get(name, 'atmosindy')}.yaml"


def integrator_environment(wildcards):
    """Give the file of the conda environment for the forecast's integrator."""
    return environment(forecast_options(wildcards).get("integrator"))


def our_closure(wildcards):
    """List the equation file of the closure, if it is one that we find."""
    is_ours = wildcards.name in case_report.OUR_CLOSURES
    return [CLOSURE_FOLDER / f"{wildcards.name}.json"] if is_ours else []


def fine_run_of_seed(wildcards):
    """Give the fine run from whose end the coarse run of this seed starts."""
    number = int(wildcards.seed) % SETTINGS.closures.fine_runs
    return CLOSURE_FOLDER / wildcards.regime / f"fine-{number}.nc"
