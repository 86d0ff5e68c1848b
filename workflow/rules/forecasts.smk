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
    conda:
        integrator_environment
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
    conda:
        integrator_environment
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


rule run_outlook:
    """One free forecast of a forecast set: one variant of the equations, from one start."""
    input:
        data=data_paths,
        equations=forecast_set_equations,
        orography=lambda wildcards: [PLAN.orography] if variant_of(wildcards).mountains else [],
    output:
        scores=RESULTS / "{case}/outlooks/{name}/{variant}-{start}.json",
        maps=RESULTS / "{case}/outlooks/{name}/{variant}-{start}.nc",
    log:
        RESULTS / "logs/{case}/outlook-{name}-{variant}-{start}.log",
    benchmark:
        RESULTS / "timings/{case}/outlook-{name}-{variant}-{start}.tsv"
    wildcard_constraints:
        variant=NAME_PATTERN,
        start=r"\d+",
    priority: 3
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        reading=reading,
        options=lambda wildcards: forecast_set_of(wildcards).options(),
    script:
        "../scripts/run_outlook.py"
