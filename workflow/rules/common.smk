from atmosindy.experiments.workflow.settings import NAME_PATTERN

EXHIBITS = {
    (exhibit.kind, exhibit.name): exhibit
    for section in (*SECTIONS, TRIALS, *CASE_SECTIONS.values())
    for exhibit in section.exhibits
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
    return one_of(name for name, case in CASES.items() if case.source and case.source.kind in kinds)


def source_settings(*without):
    return lambda wildcards: CASES[wildcards.case].source.given(without=without)


def data_paths(wildcards):
    return PLAN.data(wildcards.case).paths


def reading(wildcards):
    data = PLAN.data(wildcards.case)
    return {"runs": data.runs, "hints": data.hints, "addresses": data.addresses}


def outputs_of(sections):
    return [path for section in sections for exhibit in section.exhibits for path in exhibit.outputs(RESULTS)]


def equation_paths(case, fits):
    return [PLAN.fit(case, fit).path for fit in fits]


def patience(*keys):
    """As resources rather than params, these can change without downloading anything again."""
    return {key: str(getattr(SETTINGS.downloads, key)) for key in keys}
