rule draw_figure:
    input:
        lambda wildcards: REPORT_ITEMS["figures", wildcards.item].inputs(),
    output:
        report(
            RESULTS / "figures/{item}.png",
            caption="../report/caption.rst",
            category="Figures",
            labels={"name": "{item}"},
        ),
        RESULTS / "figures/{item}.pdf",
    log:
        RESULTS / "logs/figure-{item}.log",
    benchmark:
        RESULTS / "timings/figure-{item}.tsv"
    wildcard_constraints:
        item=one_of(name for kind, name in REPORT_ITEMS if kind == "figures"),
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        report_items=lambda wildcards: [REPORT_ITEMS["figures", wildcards.item]],
        results=lambda wildcards: RESULTS,
        caption=lambda wildcards: REPORT_ITEMS["figures", wildcards.item].caption,
        # Snakemake sees changes only in plain values.
        signature=lambda wildcards: repr(REPORT_ITEMS["figures", wildcards.item]),
    script:
        "../scripts/render_items.py"


rule draw_animation:
    input:
        lambda wildcards: REPORT_ITEMS["animations", wildcards.item].inputs(),
    output:
        RESULTS / "animations/{item}.gif",
    log:
        RESULTS / "logs/animation-{item}.log",
    benchmark:
        RESULTS / "timings/animation-{item}.tsv"
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        report_items=lambda wildcards: [REPORT_ITEMS["animations", wildcards.item]],
        results=lambda wildcards: RESULTS,
        signature=lambda wildcards: repr(REPORT_ITEMS["animations", wildcards.item]),
    script:
        "../scripts/render_items.py"


rule write_table:
    input:
        lambda wildcards: REPORT_ITEMS["tables", wildcards.item].inputs(),
    output:
        RESULTS / "tables/{item}.md",
        report(
            RESULTS / "tables/{item}.csv",
            caption="../report/caption.rst",
            category="Tables",
            labels={"name": "{item}"},
        ),
        RESULTS / "tables/{item}.tex",
    log:
        RESULTS / "logs/table-{item}.log",
    benchmark:
        RESULTS / "timings/table-{item}.tsv"
    wildcard_constraints:
        item=one_of(name for kind, name in REPORT_ITEMS if kind == "tables"),
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        report_items=lambda wildcards: [REPORT_ITEMS["tables", wildcards.item]],
        results=lambda wildcards: RESULTS,
        caption=lambda wildcards: REPORT_ITEMS["tables", wildcards.item].caption,
        # Snakemake sees changes only in plain values.
        signature=lambda wildcards: repr(REPORT_ITEMS["tables", wildcards.item]),
    script:
        "../scripts/render_items.py"


# On reduced data, starting Python takes longer than drawing, so one job makes a whole section.
for number, section in enumerate(SECTIONS if SETTINGS.reduced else []):

    rule:
        name:
            f"render_section_{number}"
        input:
            [path for item in section.items for path in item.inputs()],
        output:
            [path for item in section.items for path in reported_outputs(item)],
        log:
            RESULTS / f"logs/section-{number}.log",
        benchmark:
            RESULTS / f"timings/section-{number}.tsv"
        conda:
            "../envs/atmosindy.yaml"
        threads: 1
        resources:
            mem_mb=2000,
            runtime=10,
        params:
            report_items=lambda wildcards, section=section: section.items,
            results=lambda wildcards: RESULTS,
            signature=repr(section.items),
        script:
            "../scripts/render_items.py"


rule write_report:
    input:
        outputs_of(SECTIONS),
        typeset_equations(SECTIONS),
    output:
        RESULTS / "report.html",
    log:
        RESULTS / "logs/report.log",
    benchmark:
        RESULTS / "timings/report.tsv"
    conda:
        "../envs/atmosindy.yaml"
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
    conda:
        "../envs/atmosindy.yaml"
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
        [path for path in outputs_of([*SECTIONS, *FURTHER]) if path.suffix != ".pdf"],
    output:
        touch(RESULTS / ".copied-to-reference"),
    log:
        RESULTS / "logs/reference.log",
    benchmark:
        RESULTS / "timings/reference.tsv"
    localrule: True
    conda:
        "../envs/atmosindy.yaml"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        reduced=SETTINGS.reduced,
        destination="results/reference",
    script:
        "../scripts/copy_reference.py"
