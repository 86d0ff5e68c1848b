def forecast_of(wildcards):
    """Give the settings of the forecast."""
    return CASES[wildcards.case].forecasts[wildcards.name]


def forecast_options(wildcards):
    """Give the arguments of `integrate` for the forecast."""
    return forecast_of(wildcards).given(without=("fits", "control"))


def true_equations(wildcards):
    """Give the left-hand side, the true coefficients and the level of each equation of the forecast."""
    case = CASES[wildcards.case]
    return [
        (case.fits[fit].lhs, case.fits[fit].truth, case.options(fit).get("level"))
        for fit in forecast_of(wildcards).fits
    ]


rule run_forecast:
    input:
        data=data_paths,
        equations=lambda wildcards: equation_paths(wildcards.case, forecast_of(wildcards).fits),
    output:
        fields=RESULTS / "{case}/forecasts/{name}.nc",
        skill=RESULTS / "{case}/forecasts/{name}.json",
    log:
        RESULTS / "logs/{case}/forecast-{name}.log",
    benchmark:
        RESULTS / "timings/{case}/forecast-{name}.tsv"
    priority: 3
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        reading=reading,
        options=forecast_options,
    script:
        "../scripts/run_forecast.py"


rule run_control:
    """The true equations from the same restart, which shows the error of the restart itself."""
    input:
        data=data_paths,
    output:
        RESULTS / "{case}/forecasts/{name}.control.json",
    log:
        RESULTS / "logs/{case}/control-{name}.log",
    benchmark:
        RESULTS / "timings/{case}/control-{name}.tsv"
    priority: 3
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        reading=reading,
        options=forecast_options,
        equations=true_equations,
    script:
        "../scripts/run_control.py"


def forecast_set_of(wildcards):
    """Give the settings of the forecast set."""
    return CASES[wildcards.case].outlooks[wildcards.name]


def forecast_set_equations(wildcards):
    """Give the equation file that this variant of the forecast set runs."""
    if wildcards.variant == "true":
        return forecast_set_of(wildcards).true_equations
    return PLAN.model_of(wildcards.case, wildcards.name).path


rule run_outlook:
    """One free forecast of a forecast set: one variant of the equations, from one start."""
    input:
        data=data_paths,
        equations=forecast_set_equations,
    output:
        scores=RESULTS / "{case}/outlooks/{name}/{variant}-{start}.json",
        maps=RESULTS / "{case}/outlooks/{name}/{variant}-{start}.nc",
    log:
        RESULTS / "logs/{case}/outlook-{name}-{variant}-{start}.log",
    benchmark:
        RESULTS / "timings/{case}/outlook-{name}-{variant}-{start}.tsv"
    wildcard_constraints:
        variant="discovered|true|dynamics",
        start=r"\d+",
    priority: 3
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        reading=reading,
        options=lambda wildcards: forecast_set_of(wildcards).given(
            without=("model", "starts", "true_equations", "without_physics", "targets")
        ),
    script:
        "../scripts/run_outlook.py"
