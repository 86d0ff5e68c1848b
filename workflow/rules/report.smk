rule draw_figure:
    input:
        lambda wildcards: EXHIBITS["figures", wildcards.exhibit].inputs(),
    output:
        report(
            RESULTS / "figures/{exhibit}.png",
            caption="../report/exhibit.rst",
            category="Figures",
            labels={"name": "{exhibit}"},
        ),
        RESULTS / "figures/{exhibit}.pdf",
    log:
        RESULTS / "logs/figure-{exhibit}.log",
    benchmark:
        RESULTS / "timings/figure-{exhibit}.tsv"
    wildcard_constraints:
        exhibit=one_of(name for kind, name in EXHIBITS if kind == "figures"),
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        exhibit=lambda wildcards: EXHIBITS["figures", wildcards.exhibit],
        caption=lambda wildcards: EXHIBITS["figures", wildcards.exhibit].caption,
        # Snakemake sees changes only in plain values.
        signature=lambda wildcards: repr(EXHIBITS["figures", wildcards.exhibit]),
    script:
        "../scripts/draw_figure.py"


rule draw_animation:
    input:
        lambda wildcards: EXHIBITS["animations", wildcards.exhibit].inputs(),
    output:
        RESULTS / "animations/{exhibit}.gif",
    log:
        RESULTS / "logs/animation-{exhibit}.log",
    benchmark:
        RESULTS / "timings/animation-{exhibit}.tsv"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        exhibit=lambda wildcards: EXHIBITS["animations", wildcards.exhibit],
        signature=lambda wildcards: repr(EXHIBITS["animations", wildcards.exhibit]),
    script:
        "../scripts/draw_animation.py"


rule write_table:
    input:
        lambda wildcards: EXHIBITS["tables", wildcards.exhibit].inputs(),
    output:
        RESULTS / "tables/{exhibit}.md",
        report(
            RESULTS / "tables/{exhibit}.csv",
            caption="../report/exhibit.rst",
            category="Tables",
            labels={"name": "{exhibit}"},
        ),
        RESULTS / "tables/{exhibit}.tex",
    log:
        RESULTS / "logs/table-{exhibit}.log",
    benchmark:
        RESULTS / "timings/table-{exhibit}.tsv"
    wildcard_constraints:
        exhibit=one_of(name for kind, name in EXHIBITS if kind == "tables"),
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        exhibit=lambda wildcards: EXHIBITS["tables", wildcards.exhibit],
        caption=lambda wildcards: EXHIBITS["tables", wildcards.exhibit].caption,
        # Snakemake sees changes only in plain values.
        signature=lambda wildcards: repr(EXHIBITS["tables", wildcards.exhibit]),
    script:
        "../scripts/write_table.py"


rule write_report:
    input:
        outputs_of(SECTIONS),
        [fit.path for section in SECTIONS for fit, _ in section.equations],
    output:
        RESULTS / "report.html",
    log:
        RESULTS / "logs/report.log",
    benchmark:
        RESULTS / "timings/report.tsv"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        title="Atmospheric equations, found in data",
        sections=lambda wildcards: SECTIONS,
        signature=repr(SECTIONS),
        results=lambda wildcards: RESULTS,
    script:
        "../scripts/write_report.py"


rule write_case_report:
    input:
        lambda wildcards: outputs_of([CASE_SECTIONS[wildcards.case]]),
    output:
        RESULTS / "{case}/report.html",
    log:
        RESULTS / "logs/{case}/report.log",
    benchmark:
        RESULTS / "timings/{case}/report.tsv"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        title="Discovered equations",
        sections=lambda wildcards: [CASE_SECTIONS[wildcards.case]],
        signature=lambda wildcards: repr(CASE_SECTIONS[wildcards.case]),
        results=lambda wildcards: RESULTS,
    script:
        "../scripts/write_report.py"


rule reference:
    """Replace results/reference with the tables and PNG figures of a paper-scale run."""
    input:
        [path for path in outputs_of([*SECTIONS, TRIALS]) if path.suffix != ".pdf"],
    output:
        touch(RESULTS / ".copied-to-reference"),
    log:
        RESULTS / "logs/reference.log",
    benchmark:
        RESULTS / "timings/reference.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        reduced=SETTINGS.reduced,
        destination="results/reference",
    script:
        "../scripts/copy_reference.py"
