from pathlib import Path

from atmosindy.runtime.errors import InputError
from atmosindy.experiments.workflow.case_report import case_section, trials_section
from atmosindy.experiments.workflow.configuration import load_settings, read_yaml
from atmosindy.experiments.workflow.jobs import lock_results
from atmosindy.experiments.workflow.paper_report import report_sections
from atmosindy.experiments.workflow.plan import Plan
from atmosindy.experiments.workflow.summary import summary

# No `configfile:` here: Snakemake's reader takes neither UTF-16 nor an included file.
try:
    SETTINGS, INCLUDED = load_settings(Path(workflow.basedir, "config/config.yaml"), config)
    PLAN = Plan(SETTINGS)
    SECTIONS = report_sections(PLAN, read_yaml(Path(workflow.basedir, "config/published.yaml")))
    CASE_SECTIONS = {case: case_section(PLAN, case) for case in SETTINGS.cases}
    TRIALS = trials_section(PLAN)
except InputError as error:
    sys.exit(f"atmosindy: {error}")

RESULTS = SETTINGS.results
CASES = SETTINGS.cases


include: "workflow/rules/common.smk"
include: "workflow/rules/sources.smk"
include: "workflow/rules/fits.smk"
include: "workflow/rules/forecasts.smk"
include: "workflow/rules/trials.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/benchmarks.smk"


report: "workflow/report/workflow.rst"


onstart:
    lock_results(RESULTS)


onsuccess:
    print(summary(PLAN, INCLUDED or PLAN.active))


rule all:
    default_target: True
    input:
        RESULTS / "report.html",
        [PLAN.folder(case) / "report.html" for case in INCLUDED if case in PLAN.active],


rule my_cases:
    """The cases in the file given as `--config include=FILE`."""
    input:
        [PLAN.folder(case) / "report.html" for case in INCLUDED],


rule weather:
    """The system from the ERA5 sample forecasts January 2022. This fetches five files from GitHub."""
    input:
        PLAN.folder("weather") / "report.html",
