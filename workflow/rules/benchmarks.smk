MEASUREMENTS = Path("results/benchmarks")
# name → (module, its arguments, the case whose data it reads)
BENCHMARKS = {
    "fft-barotropic": ("against_fft", ["barotropic", "zeta"], "barotropic"),
    "fft-spherical": ("against_fft", ["spherical", "h"], "spherical"),
    "fft-era5": ("against_fft", ["era5", "pv_paper"], None),
    "pysindy": ("against_pysindy", [], "barotropic"),
    "start_up": ("start_up", [], "era5_sample"),
    "five_days": ("five_days", [], "held_suarez"),
    "streaming": ("streaming", [str(MEASUREMENTS)], None),
    "fft-dense": ("against_fft", ["dense", "zeta"], "barotropic"),
    "primitive": ("primitive", [str(MEASUREMENTS)], None),
    "mpi_ranks": ("mpi_ranks", [], None),
}


def benchmark_data(wildcards):
    case = BENCHMARKS[wildcards.measurement][2]
    return PLAN.data(case).paths if case else []


rule measure:
    """Takes every core, so that nothing else disturbs the clock."""
    input:
        benchmark_data,
    output:
        MEASUREMENTS / "{measurement}.json",
    log:
        MEASUREMENTS / "logs/{measurement}.log",
    benchmark:
        MEASUREMENTS / "timings/{measurement}.tsv"
    wildcard_constraints:
        measurement=one_of(BENCHMARKS),
    threads: workflow.cores
    resources:
        mem_mb=8000,
        runtime=60,
    params:
        python=sys.executable,
        module=lambda wildcards: BENCHMARKS[wildcards.measurement][0],
        arguments=lambda wildcards: BENCHMARKS[wildcards.measurement][1],
    shell:
        "{params.python:q} -m benchmarks.{params.module} {params.arguments:q} {input:q} > {output:q} 2> {log:q}"


rule benchmarks:
    input:
        [MEASUREMENTS / f"{name}.json" for name in BENCHMARKS],
    output:
        MEASUREMENTS / "benchmarks.md",
    log:
        MEASUREMENTS / "logs/table.log",
    benchmark:
        MEASUREMENTS / "timings/table.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    params:
        python=sys.executable,
        folder=lambda wildcards, output: str(Path(output[0]).parent),
    shell:
        "{params.python:q} -m benchmarks.tabulate {params.folder:q} 2> {log:q} | tee {output:q}"
