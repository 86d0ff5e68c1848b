"""Which cases run, and where their files are."""

from __future__ import annotations

import glob
import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from atmosindy.experiments.downloads import credentials
from atmosindy.experiments.report.results import FitResult, ForecastResult, ForecastSetResult, SweepResult
from atmosindy.experiments.workflow.settings import Settings, case_and_fit
from atmosindy.experiments.workflow.source_settings import Cds, Era5Sample, Jhtdb, Ncep
from atmosindy.io import ncep_sample
from atmosindy.io.files import Files
from atmosindy.runtime.errors import InputError
from atmosindy.settings.fit import FileHints
from atmosindy.settings.kinds import is_address


@dataclass(frozen=True)
class Plan:
    """What follows from the workflow's `settings`: the cases that run, and the paths of their results."""

    settings: Settings

    @property
    def sample(self) -> Path:
        """The path of the ERA5 sample in the cache."""
        return self.settings.cache / "era5-sample.nc"

    @property
    def orography(self) -> Path:
        """The path of the sample orography in the cache."""
        return self.settings.cache / "orography.nc"

    def folder(self, case: str) -> Path:
        """Return the folder of the results of `case`."""
        return self.settings.results / case

    @cached_property
    def active(self) -> list[str]:
        """The cases of the default target."""
        return [name for name in self.settings.cases if self._runs(name)]

    def _runs(self, name: str) -> bool:
        """Unless `enabled` decides, a case runs if its data can be had, and a stand-in in its absence."""
        case = self.settings.cases[name]
        if case.enabled is not None:
            return case.enabled
        if not case.stands_in_for:
            return self._obtainable(name)
        original = self.settings.cases[case.stands_in_for]
        if original.enabled is not None:
            return not original.enabled
        return not self._obtainable(case.stands_in_for)

    def _obtainable(self, name: str) -> bool:
        """Tell whether a case's data are here already, or can be made or fetched without being asked for."""
        case = self.settings.cases[name]
        if case.files:
            return True
        if isinstance(case.source, Ncep):
            return self._downloaded(name)
        if isinstance(case.source, Cds):
            _, key = credentials.cds_credentials()
        elif isinstance(case.source, Jhtdb):
            _, key = credentials.jhtdb_credentials()
        else:
            return True
        return bool(key) or self._downloaded(name)

    def _downloaded(self, name: str) -> bool:
        return all(Path(path).exists() for path in self.data(name).paths)

    def shown_for(self, case: str) -> str | None:
        """Return the case whose results fill the rows of `case`: itself, its stand-in, or None."""
        stand_ins = (name for name in self.active if self.settings.cases[name].stands_in_for == case)
        return case if case in self.active else next(stand_ins, None)

    def label(self, name: str) -> str:
        """Return what a reader sees for the case `name`, with a remark if its data are not the usual."""
        case = self.settings.cases[name]
        label = case.label or name
        if case.files and case.source:
            return f"{label}, own files"
        if self.settings.reduced and not case.files and not isinstance(case.source, Era5Sample | Ncep):
            return f"{label}, reduced"
        return label

    def tiles(self, name: str) -> list[Path]:
        """List the tiles in which the case `name` is downloaded from JHTDB, row by row."""
        source = self.settings.cases[name].source
        assert isinstance(source, Jhtdb)
        indices = range(math.ceil(source.size / source.tile))
        folder = self.folder(name) / "downloads"
        return [folder / f"tile-{row}-{column}.nc" for row, column in itertools.product(indices, indices)]

    def data(self, name: str) -> Files:
        """Return the files and addresses that hold the data of the case `name`, and how to read them."""
        case = self.settings.cases[name]
        paths: list[Path] = []
        addresses = []
        if case.files:
            for location in case.files:
                if is_address(location):
                    addresses.append(str(location))
                else:
                    paths += _matches(Path(location), name)
        elif isinstance(case.source, Ncep):
            paths = [self.settings.cache / "ncep" / file for file in ncep_sample.SHA256]
        elif isinstance(case.source, Cds):
            paths = [self.folder(name) / f"downloads/{day}.nc" for day in case.source.days]
        elif isinstance(case.source, Era5Sample):
            paths = [self.sample]
        else:
            paths = [self.folder(name) / "data.nc"]
        hints = vars(FileHints.picked(vars(case)))
        return Files(paths, case.runs, hints, addresses)

    def fit(self, case: str, name: str) -> FitResult:
        """Locate the fit `name` of `case`."""
        settings = self.settings.cases[case].fits[name]
        folder = self.folder(case) / "fits"
        return FitResult(
            label=self.label(case),
            name=name,
            path=folder / f"{name}.json",
            residuals=folder / f"{name}.residuals.nc",
            truth=settings.truth,
            target=settings.target.chosen(),
        )

    def fits(self, case: str) -> list[FitResult]:
        """Locate every fit of `case`."""
        return [self.fit(case, name) for name in self.settings.cases[case].fits]

    def active_fits(self) -> list[FitResult]:
        """Locate every fit of the cases that run."""
        fits = []
        for case in self.active:
            fits += self.fits(case)
        return fits

    def forecast(self, case: str, name: str) -> ForecastResult:
        """Locate the forecast `name` of `case`."""
        folder = self.folder(case) / "forecasts"
        control = None
        if self.settings.cases[case].forecasts[name].control:
            control = folder / f"{name}.control.json"
        return ForecastResult(self.label(case), name, folder / f"{name}.nc", folder / f"{name}.json", control)

    def referred_to(self, case: str, reference: str) -> FitResult:
        """Locate the fit that `case` names by a `reference`: FIT for one of its own, or CASE/FIT."""
        return self.fit(*case_and_fit(reference, case))

    def _origins(self, case: str, reference: str) -> list[str]:
        """Name the data of a fit, after those of any fit that it builds on."""
        owner, name = case_and_fit(reference, case)
        earlier = self.settings.cases[owner].fits[name].builds_on
        return [*(self._origins(owner, earlier) if earlier else []), self.label(owner)]

    def forecast_set(self, case: str, name: str) -> ForecastSetResult:
        """Locate the forecast set `name` of `case`."""
        settings = self.settings.cases[case].outlooks[name]
        folder = self.folder(case) / "outlooks" / name
        runs = []
        for variant in settings.variants():
            runs.append((variant, [folder / f"{variant}-{start}.json" for start in settings.starts]))
        return ForecastSetResult(
            label=self.label(case),
            name=name,
            model=self.referred_to(case, settings.model),
            runs=runs,
            maps=folder / f"discovered-{settings.starts[0]}.nc",
            true_equations=settings.true_equations,
            targets=settings.targets,
            origins=self._origins(case, settings.model),
            pooled_targets=settings.pooled_targets,
            labels={key: str(variant.label) for key, variant in settings.variants().items()},
        )

    def sweep(self, case: str, name: str) -> SweepResult:
        """Locate the noise sweep `name` of `case`."""
        sweep = self.settings.cases[case].noise[name]
        batches = [self.folder(case) / f"noise/{name}/{index}.json" for index in range(len(sweep.batches()))]
        targets = {level: target.chosen() for level, target in sweep.targets.items()}
        return SweepResult(self.label(case), name, batches, sweep.correlation, targets)

    def missing_sweep(self, equation: str) -> Path:
        """Return the file of the fits of one known `equation` with more and more of its data missing."""
        return self.settings.results / f"known-equations/missing/{equation}.json"

    def trial(self, equation: str) -> Path:
        """Return the file of the trials of one known `equation`."""
        # The hyphen keeps this folder apart from any case's.
        return self.settings.results / f"known-equations/{equation}.json"

    def sensitivity(self, equation: str) -> Path:
        """Return the file of the fits of one known `equation` with each constant of the method varied."""
        return self.settings.results / f"known-equations/constants/{equation}.json"

    def scales(self, case: str, fit: str) -> Path:
        """Return the file of the scale sweep of one `fit` of `case`."""
        return self.folder(case) / f"scales/{fit}.json"


def _matches(pattern: Path, case: str) -> list[Path]:
    pattern = pattern.expanduser()
    matches = [pattern] if pattern.exists() else sorted(map(Path, glob.glob(str(pattern))))
    if not matches:
        raise InputError(f"The case '{case}' names '{pattern}', and there is no such file. Check the path.")
    return matches
