from atmosindy.experiments.workflow.settings import NAME_PATTERN


def items_in(sections):
    """List the figures, animations and tables of these sections of a report."""
    items = []
    for section in sections:
        items += section.items
    return items


# Everything that can be drawn or tabulated, by its folder and file name.
REPORT_ITEMS = {
    (item.kind, item.name): item for item in items_in([*SECTIONS, TRIALS, *CASE_SECTIONS.values()])
}


wildcard_constraints:
    case=NAME_PATTERN,
    fit=NAME_PATTERN,
    name=NAME_PATTERN,
    batch=r"\d+",


def one_of(names):
    """A wildcard constraint that matches these names and nothing else."""
    return "|".join(map(re.escape, names)) or "(?!)"


def cases_from(*kinds):
    """A wildcard constraint that matches the cases whose source is of one of these kinds."""
    return one_of(name for name, case in CASES.items() if case.source and case.source.kind in kinds)


def source_settings(*without):
    """A function for `params` that gives the settings of the case's source, apart from those named."""
    return lambda wildcards: CASES[wildcards.case].source.given(without=without)


def data_paths(wildcards):
    """List the files that hold the case's data."""
    return PLAN.data(wildcards.case).paths


def reading(wildcards):
    """Say how the case's data are read, as the keywords of `Files`."""
    data = PLAN.data(wildcards.case)
    return {"runs": data.runs, "hints": data.hints, "addresses": data.addresses}


def outputs_of(sections):
    """List the files of every figure, animation and table of these sections."""
    paths = []
    for item in items_in(sections):
        paths += item.outputs(RESULTS)
    return paths


def equation_paths(case, fits):
    """List the equation files of these fits of a case."""
    return [PLAN.fit(case, fit).path for fit in fits]


def download_resources(*keys):
    """Give these download settings as resources, which unlike params can change without a new download."""
    return {key: str(getattr(SETTINGS.downloads, key)) for key in keys}
