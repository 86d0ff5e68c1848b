"""Which cases run, and where their files are."""

from __future__ import annotations

import glob
import itertools
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from atmosindy.experiments.downloads import credentials, ncep
from atmosindy.experiments.report.results import FitResult, ForecastResult, OutlookResult, SweepResult
from atmosindy.experiments.workflow.settings import Settings
from atmosindy.experiments.workflow.source_settings import Cds, Era5Sample, Jhtdb, Ncep
from atmosindy.io.loading import Files
from atmosindy.io.opening import is_address
from atmosindy.runtime.errors import InputError
from atmosindy.settings.fit import FileHints


@dataclass(frozen=True)
class Plan:
    settings: Settings

    @property
    def sample(self) -> Path:
        return self.settings.cache / "era5-sample.nc"

    def folder(self, case: str) -> Path:
        return self.settings.results / case

    @cached_property
    def active(self) -> list[str]:
        """The cases of the default target."""
        return [name for name in self.settings.cases if self._runs(name)]

    def _runs(self, name: str) -> bool:
        case = self.settings.cases[name]
        if case.enabled is not None:
            return case.enabled
        if case.stands_in_for:
            original = self.settings.cases[case.stands_in_for]
            return not (
                self._obtainable(case.stands_in_for) if original.enabled is None else original.enabled
            )
        return self._obtainable(name)

    def _obtainable(self, name: str) -> bool:
        case = self.settings.cases[name]
        if isinstance(case.source, Ncep) and not case.files:
            return all(Path(path).exists() for path in self.data(name).paths)
        if case.files or not isinstance(case.source, Cds | Jhtdb):
            return True
        _, key = (
            credentials.cds_credentials() if isinstance(case.source, Cds) else credentials.jhtdb_credentials()
        )
        return bool(key) or all(Path(path).exists() for path in self.data(name).paths)

    def shown_for(self, case: str) -> str | None:
        """The case whose results fill this one's rows: itself, or else its stand-in."""
        stand_ins = (name for name in self.active if self.settings.cases[name].stands_in_for == case)
        return case if case in self.active else next(stand_ins, None)

    def label(self, name: str) -> str:
        case = self.settings.cases[name]
        remark = ", own files" if case.files and case.source else ""
        if self.settings.reduced and not case.files and not isinstance(case.source, Era5Sample | Ncep):
            remark = ", reduced"
        return (case.label or name) + remark

    def tiles(self, name: str) -> list[Path]:
        source = self.settings.cases[name].source
        assert isinstance(source, Jhtdb)
        indices = range(-(-source.size // source.tile))
        return [
            self.folder(name) / f"downloads/tile-{r}-{c}.nc" for r, c in itertools.product(indices, indices)
        ]

    def data(self, name: str) -> Files:
        case = self.settings.cases[name]
        if case.files:
            paths = [
                match for one in case.files if not is_address(one) for match in _matches(Path(one), name)
            ]
        elif isinstance(case.source, Ncep):
            paths = [self.settings.cache / "ncep" / file for file in ncep.SHA256]
        elif isinstance(case.source, Cds):
            paths = [self.folder(name) / f"downloads/{day}.nc" for day in case.source.days]
        else:
            paths = [self.sample if isinstance(case.source, Era5Sample) else self.folder(name) / "data.nc"]
        return Files(
            paths,
            case.runs,
            vars(FileHints.picked(vars(case))),
            [str(one) for one in case.files or () if is_address(one)],
        )

    def fit(self, case: str, name: str) -> FitResult:
        fit, folder = self.settings.cases[case].fits[name], self.folder(case) / "fits"
        paths = folder / f"{name}.json", folder / f"{name}.residuals.nc"
        return FitResult(self.label(case), name, *paths, fit.truth, fit.target.given())

    def fits(self, case: str) -> list[FitResult]:
        return [self.fit(case, name) for name in self.settings.cases[case].fits]

    def forecast(self, case: str, name: str) -> ForecastResult:
        folder = self.folder(case) / "forecasts"
        control = (
            folder / f"{name}.control.json" if self.settings.cases[case].forecasts[name].control else None
        )
        return ForecastResult(self.label(case), name, folder / f"{name}.nc", folder / f"{name}.json", control)

    def model_of(self, case: str, name: str) -> FitResult:
        owner, _, fit = self.settings.cases[case].outlooks[name].model.rpartition("/")
        return self.fit(owner or case, fit)

    def outlook(self, case: str, name: str) -> OutlookResult:
        outlook, folder = self.settings.cases[case].outlooks[name], self.folder(case) / "outlooks" / name
        runs = [
            (variant, [folder / f"{variant}-{start}.json" for start in outlook.starts])
            for variant in outlook.variants()
        ]
        maps = folder / f"discovered-{outlook.starts[0]}.nc"
        return OutlookResult(
            self.label(case),
            name,
            self.model_of(case, name),
            runs,
            maps,
            outlook.true_equations,
            outlook.targets,
        )

    def sweep(self, case: str, name: str) -> SweepResult:
        sweep = self.settings.cases[case].noise[name]
        batches = [self.folder(case) / f"noise/{name}/{index}.json" for index in range(len(sweep.batches()))]
        targets = {level: target.given() for level, target in sweep.targets.items()}
        return SweepResult(self.label(case), name, batches, sweep.correlation, targets)

    def trial(self, equation: str) -> Path:
        # The hyphen keeps this folder apart from any case's.
        return self.settings.results / f"known-equations/{equation}.json"

    def scales(self, case: str, fit: str) -> Path:
        return self.folder(case) / f"scales/{fit}.json"


def _matches(pattern: Path, case: str) -> list[Path]:
    pattern = pattern.expanduser()
    matches = [pattern] if pattern.exists() else sorted(map(Path, glob.glob(str(pattern))))
    if not matches:
        raise InputError(f"The case '{case}' names '{pattern}', and there is no such file. Check the path.")
    return matches
