"""Modules that have moved since a release still import by the names that they had."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Packages that are gone. Each imports as an empty package, so that the modules below can be found in it.
FORMER_PACKAGES = ("fields", "pipeline", "sources", "studies", "studies.trials")

# Former name → present name.
MOVED = {
    "atomic": "runtime.atomic",
    "banded": "terms.banded",
    "display": "equation.display",
    "equation.audit": "discovery.discretisation_error",
    "equation.discovery": "discovery",
    "equation.judgement": "discovery.description",
    "equation.preparation": "discovery.preparation",
    "equation.provenance": "discovery.provenance",
    "equation.survey": "discovery.rows",
    "equation.verdict": "discovery.verdict",
    "errors": "runtime.errors",
    "evaluation": "terms.evaluation",
    "fields.arrays": "io.arrays",
    "fields.cloud": "io.cloud",
    "fields.conventions": "cf.decoding",
    "fields.coordinates": "grids.coordinates",
    "fields.dimensions": "cf.axes",
    "fields.formats": "io.formats",
    "fields.geometry": "grids.geometry",
    "fields.grib": "io.grib",
    "fields.grid": "grids.grid",
    "fields.hints": "cf.hints",
    "fields.lazy": "cf.lazy",
    "fields.loading": "io.loading",
    "fields.merging": "io.merging",
    "fields.model_levels": "grids.model_levels",
    "fields.netcdf": "runtime.netcdf",
    "fields.noise": "noise",
    "fields.opening": "io.opening",
    "fields.projections": "grids.projections",
    "fields.recognition": "cf.axes",
    "fields.summary": "io.summary",
    "fields.tables": "io.tables",
    "fields.trajectory": "grids.trajectory",
    "fields.units": "cf.units",
    "fields.variables": "cf.variables",
    "forecast.free.closure": "forecast.free.closed_system",
    "forecast.in_dedalus": "experiments.simulators.in_dedalus",
    "forecast.in_pyqg": "experiments.simulators.in_pyqg",
    "pipeline.case_exhibits": "experiments.workflow.case_report",
    "pipeline.configuration": "experiments.workflow.configuration",
    "pipeline.console": "experiments.workflow.console",
    "pipeline.exhibit": "experiments.report.items",
    "pipeline.jobs": "experiments.workflow.jobs",
    "pipeline.model": "experiments.workflow.model",
    "pipeline.paper_exhibits": "experiments.workflow.paper_report",
    "pipeline.plan": "experiments.workflow.plan",
    "pipeline.settings": "experiments.workflow.settings",
    "pipeline.source_settings": "experiments.workflow.source_settings",
    "pipeline.summary": "experiments.workflow.summary",
    "progress": "runtime.progress",
    "provenance": "discovery.provenance",
    "regression.fitting": "regression.selector",
    "regression.selection": "regression.best_subset",
    "regression.scales": "discovery.widths.comparison",
    "regression.scores": "experiments.studies.scores",
    "report.cells": "experiments.report.cells",
    "report.exhibit": "experiments.report.items",
    "report.findings": "experiments.report.findings",
    "report.forecast_figures": "experiments.report.forecast_figures",
    "report.histograms": "report.diagnostics",
    "report.noise_curves": "experiments.report.noise_curves",
    "report.paper_tables": "experiments.report.paper_tables",
    "report.results": "experiments.report.results",
    "report.scale_curves": "experiments.report.scale_curves",
    "report.schematic": "experiments.report.schematic",
    "report.scorecard": "experiments.report.scorecard",
    "report.snapshots": "experiments.report.snapshots",
    "report.study_tables": "experiments.report.study_tables",
    "report.subjects": "experiments.report.results",
    "report.trial_tables": "experiments.report.trial_tables",
    "report.weather": "experiments.report.weather",
    "sources.barotropic": "experiments.simulators.barotropic",
    "sources.boussinesq": "experiments.simulators.boussinesq",
    "sources.burgers": "experiments.simulators.burgers",
    "sources.cds": "experiments.downloads.cds",
    "sources.coarse": "experiments.studies.coarse",
    "sources.credentials": "experiments.downloads.credentials",
    "sources.era5_sample": "io.era5_sample",
    "sources.held_suarez": "experiments.simulators.held_suarez",
    "sources.jhtdb": "experiments.downloads.jhtdb",
    "sources.ncep": "io.ncep_sample",
    "sources.ranks": "experiments.simulators.ranks",
    "sources.recording": "experiments.simulators.recording",
    "sources.shallow_water": "experiments.simulators.shallow_water",
    "sources.simulation": "experiments.simulators.simulation",
    "studies.coarse": "experiments.studies.coarse",
    "studies.noise_sweep": "experiments.studies.noise_sweep",
    "studies.outlook": "experiments.studies.forecast_set",
    "studies.released": "experiments.studies.released",
    "studies.scale_sweep": "experiments.studies.scale_sweep",
    "studies.timescale": "experiments.studies.timescale",
    "studies.trials.baselines": "experiments.trials.baselines",
    "studies.trials.equations": "experiments.trials.equations",
    "studies.trials.fits": "experiments.trials.fits",
    "studies.trials.suite": "experiments.trials.suite",
    "terms.dimensions": "terms.units",
    "terms.on_grid": "terms.evaluation",
    "threads": "runtime.threads",
    "weak.columns": "weak.fast.columns",
    "weak.contraction": "weak.fast.contraction",
    "weak.dense": "discovery.columns",
    "weak.factors": "weak.fast.factors",
    "weak.kernels": "weak.bump",
    "weak.scratch": "weak.fast.scratch",
    "weak.slabs": "weak.fast.slabs",
    "weak.spectrum": "discovery.widths.spectrum",
    "weak.tuning": "discovery.widths.first_guess",
}


class _FormerNames:
    """An import finder and loader. Python asks it last, so it sees only names that no file answers to."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, former = name.partition(".")
        if package != "atmosindy" or (former not in MOVED and former not in FORMER_PACKAGES):
            return None
        return ModuleSpec(name, self, is_package=former in FORMER_PACKAGES)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        former = module.__name__.removeprefix("atmosindy.")
        if former in MOVED:
            sys.modules[module.__name__] = import_module(f"atmosindy.{MOVED[former]}")


def keep_former_names() -> None:
    """Let `import` find every module of `MOVED` under its former name."""
    sys.meta_path.append(_FormerNames())
