# The fits that must select exactly their true terms.
EXACT_FITS = [fit for fit in PLAN.active_fits() if fit.target.get("tpr") == 1]


rule fit_equation:
    input:
        data=data_paths,
        given=given_equations,
    output:
        equation=RESULTS / "{case}/fits/{fit}.json",
        lines=RESULTS / "{case}/fits/{fit}.txt",
        residuals=RESULTS / "{case}/fits/{fit}.residuals.nc",
    log:
        RESULTS / "logs/{case}/fit-{fit}.log",
    benchmark:
        RESULTS / "timings/{case}/fit-{fit}.tsv"
    priority: 5
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        reading=reading,
        options=fit_options,
    script:
        "../scripts/fit_equation.py"


rule sweep_noise:
    input:
        data=data_paths,
        equations=lambda wildcards: equation_paths(wildcards.case, sweep_of(wildcards).fits),
    output:
        RESULTS / "{case}/noise/{name}/{batch}.json",
    log:
        RESULTS / "logs/{case}/noise-{name}-{batch}.log",
    benchmark:
        RESULTS / "timings/{case}/noise-{name}-{batch}.tsv"
    priority: 1
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=3000,
        runtime=60,
    params:
        reading=reading,
        fits=known_fits,
        levels=lambda wildcards: sweep_of(wildcards).batches()[int(wildcards.batch)],
        sweep=lambda wildcards: sweep_of(wildcards).chosen(
            without=("fits", "levels", "levels_per_job", "targets")
        ),
    script:
        "../scripts/sweep_noise.py"


rule sweep_scales:
    input:
        data=data_paths,
        equation=RESULTS / "{case}/fits/{fit}.json",
    output:
        RESULTS / "{case}/scales/{fit}.json",
    log:
        RESULTS / "logs/{case}/scales-{fit}.log",
    benchmark:
        RESULTS / "timings/{case}/scales-{fit}.tsv"
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        reading=reading,
        options=fit_options,
        supports=lambda wildcards: CASES[wildcards.case].scales[wildcards.fit],
    script:
        "../scripts/sweep_scales.py"


rule verify:
    """Fails unless every fit with a target TPR of 1 has selected exactly its true terms."""
    input:
        [fit.path for fit in EXACT_FITS],
    output:
        RESULTS / "verified.txt",
    log:
        RESULTS / "logs/verify.log",
    benchmark:
        RESULTS / "timings/verify.tsv"
    localrule: True
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    params:
        fits=lambda wildcards: EXACT_FITS,
        truths=[fit.truth for fit in EXACT_FITS],
    script:
        "../scripts/verify.py"
