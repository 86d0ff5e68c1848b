MEASUREMENTS = Path("results/benchmarks")
# A module of benchmarks/, its arguments, the case whose data it reads if any, and its conda environment.
Measurement = namedtuple(
    "Measurement", ["module", "arguments", "case", "environment"], defaults=["atmosindy"]
)
# Under conda the environment's own Python runs, and finds the project by PYTHONPATH.
PYTHON = "python" if workflow.deployment_settings.deployment_method else sys.executable
SEARCH_PATH = f"{ROOT}:{ROOT / 'src'}"
BENCHMARKS = {
    "fft-barotropic": Measurement("against_fft", ["barotropic", "zeta"], "barotropic"),
    "fft-spherical": Measurement("against_fft", ["spherical", "h"], "spherical"),
    "fft-era5": Measurement("against_fft", ["era5", "pv_paper"], None),
    "pysindy": Measurement("against_pysindy", [], "barotropic", "trials"),
    "start_up": Measurement("start_up", [], "era5_sample"),
    "five_days": Measurement("five_days", [], "held_suarez", "dinosaur"),
    "streaming": Measurement("streaming", [str(MEASUREMENTS)], None),
    "fft-dense": Measurement("against_fft", ["dense", "zeta"], "barotropic"),
    "fft-noisy": Measurement("against_fft", ["noisy", "zeta"], "barotropic"),
    "primitive": Measurement("primitive", [str(MEASUREMENTS)], None),
    "growth": Measurement("growth", [str(MEASUREMENTS)], None),
    "closure_step": Measurement("closure_step", [], None, "pyqg"),
    "mpi_ranks": Measurement("mpi_ranks", [], None, "dedalus"),
}
BENCHMARK_TABLES = "machine fit floors pysindy shell forecast streaming system growth closure ranks".split()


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
    conda:
        lambda wildcards: f"../envs/{BENCHMARKS[wildcards.measurement].environment}.yaml"
    threads: workflow.cores
    resources:
        mem_mb=8000,
        runtime=60,
    params:
        python=PYTHON,
        path=SEARCH_PATH,
        module=lambda wildcards: BENCHMARKS[wildcards.measurement].module,
        arguments=lambda wildcards: BENCHMARKS[wildcards.measurement].arguments,
    shell:
        "PYTHONPATH={params.path:q} {params.python:q} -m benchmarks.{params.module} {params.arguments:q} {input:q} > {output:q} 2> {log:q}"


rule benchmarks:
    input:
        [MEASUREMENTS / f"{name}.json" for name in BENCHMARKS],
    output:
        page=MEASUREMENTS / "benchmarks.md",
        tables=[MEASUREMENTS / f"{name}.{suffix}" for name in BENCHMARK_TABLES for suffix in ("md", "csv")],
    log:
        MEASUREMENTS / "logs/table.log",
    benchmark:
        MEASUREMENTS / "timings/table.tsv"
    localrule: True
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    params:
        python=PYTHON,
        path=SEARCH_PATH,
        folder=lambda wildcards, output: str(Path(output[0]).parent),
    shell:
        "PYTHONPATH={params.path:q} {params.python:q} -m benchmarks.tabulate {params.folder:q} 2> {log:q} | tee {output.page:q}"


use rule reference as reference_benchmarks with:
    input:
        rules.benchmarks.output.tables,
    output:
        touch(MEASUREMENTS / ".copied-to-reference"),
    log:
        MEASUREMENTS / "logs/reference.log",
    benchmark:
        MEASUREMENTS / "timings/reference.tsv"
