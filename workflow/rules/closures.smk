CLOSURE_FOLDER = RESULTS / "closure-benchmark"


wildcard_constraints:
    regime="[a-z]+",
    seed=r"\d+",


rule run_fine_model:
    output:
        CLOSURE_FOLDER / "{regime}/fine-{seed}.nc",
    log:
        RESULTS / "logs/closure-benchmark/fine-{regime}-{seed}.log",
    benchmark:
        RESULTS / "timings/closure-benchmark/fine-{regime}-{seed}.tsv"
    conda:
        "../envs/pyqg.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        size=SETTINGS.closures.fine,
        years=SETTINGS.closures.years,
        time_step=SETTINGS.closures.time_step,
    script:
        "../scripts/run_fine_model.py"


rule summarise_fine_run:
    input:
        CLOSURE_FOLDER / "{regime}/fine-{seed}.nc",
    output:
        CLOSURE_FOLDER / "{regime}/statistics-{seed}.nc",
    log:
        RESULTS / "logs/closure-benchmark/statistics-{regime}-{seed}.log",
    benchmark:
        RESULTS / "timings/closure-benchmark/statistics-{regime}-{seed}.tsv"
    conda:
        "../envs/pyqg.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        coarse_size=SETTINGS.closures.coarse,
    script:
        "../scripts/summarise_fine_run.py"


rule find_closures:
    input:
        CLOSURE_FOLDER / SETTINGS.closures.regimes[0] / "fine-0.nc",
    output:
        coarse=CLOSURE_FOLDER / "coarsened.nc",
        weak=CLOSURE_FOLDER / "weak.json",
        points=CLOSURE_FOLDER / "points.json",
        once=CLOSURE_FOLDER / "once.json",
    log:
        RESULTS / "logs/closure-benchmark/fit.log",
    benchmark:
        RESULTS / "timings/closure-benchmark/fit.tsv"
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        factor=SETTINGS.closures.fine // SETTINGS.closures.coarse,
    script:
        "../scripts/find_closures.py"


rule find_gaussian_closure:
    input:
        data_paths,
    output:
        CLOSURE_FOLDER / "gaussian-{case}.json",
    log:
        RESULTS / "logs/closure-benchmark/gaussian-{case}.log",
    benchmark:
        RESULTS / "timings/closure-benchmark/gaussian-{case}.tsv"
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        options=lambda wildcards: case_report.GAUSSIAN_COARSENINGS[wildcards.case],
    script:
        "../scripts/find_gaussian_closure.py"


rule run_coarse_model:
    input:
        fine=fine_run_of_seed,
        ours=our_closure,
    output:
        CLOSURE_FOLDER / "{regime}-{size}/{name}-{seed}.nc",
    log:
        RESULTS / "logs/closure-benchmark/{regime}-{size}-{name}-{seed}.log",
    benchmark:
        RESULTS / "timings/closure-benchmark/{regime}-{size}-{name}-{seed}.tsv"
    conda:
        "../envs/pyqg.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        years=SETTINGS.closures.years,
        rival=lambda wildcards: PUBLISHED["closures"].get(wildcards.name),
    script:
        "../scripts/run_coarse_model.py"


rule closures:
    """The closure benchmark: ours beside the published ones, each run in a coarse model."""
    input:
        outputs_of([CLOSURES]),
