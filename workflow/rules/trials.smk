rule solve_known_equation:
    output:
        RESULTS / "known-equations/{name}.nc",
    log:
        RESULTS / "logs/known-equations/solve-{name}.log",
    benchmark:
        RESULTS / "timings/known-equations/solve-{name}.tsv"
    conda:
        "../envs/trials.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    script:
        "../scripts/solve_known_equation.py"


rule run_trials:
    input:
        RESULTS / "known-equations/{name}.nc",
    output:
        PLAN.trial("{name}"),
    log:
        RESULTS / "logs/known-equations/fit-{name}.log",
    benchmark:
        RESULTS / "timings/known-equations/fit-{name}.tsv"
    conda:
        "../envs/trials.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    script:
        "../scripts/run_trials.py"


rule sweep_missing:
    input:
        RESULTS / "known-equations/{name}.nc",
    output:
        PLAN.missing_sweep("{name}"),
    log:
        RESULTS / "logs/known-equations/missing-{name}.log",
    benchmark:
        RESULTS / "timings/known-equations/missing-{name}.tsv"
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    script:
        "../scripts/sweep_missing.py"


rule vary_constants:
    input:
        RESULTS / "known-equations/{name}.nc",
    output:
        PLAN.sensitivity("{name}"),
    log:
        RESULTS / "logs/known-equations/constants-{name}.log",
    benchmark:
        RESULTS / "timings/known-equations/constants-{name}.tsv"
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    script:
        "../scripts/vary_constants.py"


rule run_geophysical_trials:
    output:
        RESULTS / "geophysical-trials/{name}.json",
    log:
        RESULTS / "logs/geophysical-trials/{name}.log",
    benchmark:
        RESULTS / "timings/geophysical-trials/{name}.tsv"
    conda:
        "../envs/trials.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    script:
        "../scripts/run_geophysical_trials.py"


rule compare_vector_fits:
    output:
        RESULTS / "vector-trials/{name}.json",
    log:
        RESULTS / "logs/vector-trials/{name}.log",
    benchmark:
        RESULTS / "timings/vector-trials/{name}.tsv"
    conda:
        "../envs/trials.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    script:
        "../scripts/compare_vector_fits.py"


rule geophysical:
    """How often the verdict is right on geophysical systems."""
    input:
        outputs_of([GEOPHYSICAL]),


rule trials:
    """How often the verdict is right on known equations, beside other methods."""
    input:
        outputs_of([TRIALS]),


rule sensitivity:
    """What each constant of the selection and the verdict changes, on the equations of development."""
    input:
        outputs_of([SENSITIVITY]),
