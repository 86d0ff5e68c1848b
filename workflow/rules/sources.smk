rule simulate:
    """Dedalus runs on one MPI rank for each thread."""
    output:
        RESULTS / "{case}/data.nc",
    log:
        RESULTS / "logs/{case}/simulate.log",
    benchmark:
        RESULTS / "timings/{case}/simulate.tsv"
    wildcard_constraints:
        case=cases_from(*SIMULATIONS),
    priority: 10
    conda:
        lambda wildcards: environment(CASES[wildcards.case].source.kind)
    threads: lambda wildcards: 2 if CASES[wildcards.case].source.kind in IN_DEDALUS else 1
    resources:
        mem_mb=2000,
        runtime=90,
    params:
        source=source_settings(),
    script:
        "../scripts/simulate.py"


rule coarse_grain:
    input:
        lambda wildcards: PLAN.data(CASES[wildcards.case].source.of).paths,
    output:
        RESULTS / "{case}/data.nc",
    log:
        RESULTS / "logs/{case}/coarse_grain.log",
    benchmark:
        RESULTS / "timings/{case}/coarse_grain.tsv"
    wildcard_constraints:
        case=cases_from("coarse_grained"),
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        source=source_settings("kind", "of"),
    script:
        "../scripts/coarse_grain.py"


rule download_sample:
    output:
        PLAN.sample,
    log:
        SETTINGS.cache / "logs/download_sample.log",
    benchmark:
        SETTINGS.cache / "timings/download_sample.tsv"
    priority: 20
    localrule: True
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=20,
    script:
        "../scripts/download_sample.py"


rule download_orography:
    output:
        PLAN.orography,
    log:
        SETTINGS.cache / "logs/download_orography.log",
    benchmark:
        SETTINGS.cache / "timings/download_orography.tsv"
    localrule: True
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    script:
        "../scripts/download_orography.py"


rule download_ncep:
    output:
        SETTINGS.cache / "ncep/{file}",
    log:
        SETTINGS.cache / "logs/download-{file}.log",
    benchmark:
        SETTINGS.cache / "timings/download-{file}.tsv"
    localrule: True
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    script:
        "../scripts/download_ncep.py"


rule download_era5_day:
    output:
        RESULTS / "{case}/downloads/{day}.nc",
    log:
        RESULTS / "logs/{case}/download-{day}.log",
    benchmark:
        RESULTS / "timings/{case}/download-{day}.tsv"
    wildcard_constraints:
        case=cases_from("cds"),
        day=r"\d{4}-\d\d-\d\d",
    localrule: True
    conda:
        "../envs/downloads.yaml"
    threads: 1
    resources:
        **download_resources("retries", "retry_seconds", "queue_seconds"),
        mem_mb=3000,
        runtime=240,
    params:
        source=source_settings("kind", "days"),
    script:
        "../scripts/download_era5_day.py"


rule download_jhtdb_tile:
    output:
        RESULTS / "{case}/downloads/tile-{row}-{column}.nc",
    log:
        RESULTS / "logs/{case}/download-{row}-{column}.log",
    benchmark:
        RESULTS / "timings/{case}/download-{row}-{column}.tsv"
    wildcard_constraints:
        case=cases_from("jhtdb"),
        row=r"\d+",
        column=r"\d+",
    localrule: True
    conda:
        "../envs/downloads.yaml"
    threads: 1
    resources:
        **download_resources("retries", "retry_seconds"),
        mem_mb=1000,
        runtime=60,
    params:
        source=source_settings("kind"),
    script:
        "../scripts/download_jhtdb_tile.py"


rule join_tiles:
    input:
        lambda wildcards: PLAN.tiles(wildcards.case),
    output:
        RESULTS / "{case}/data.nc",
    log:
        RESULTS / "logs/{case}/join_tiles.log",
    benchmark:
        RESULTS / "timings/{case}/join_tiles.tsv"
    wildcard_constraints:
        case=cases_from("jhtdb"),
    conda:
        "../envs/downloads.yaml"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    script:
        "../scripts/join_tiles.py"
