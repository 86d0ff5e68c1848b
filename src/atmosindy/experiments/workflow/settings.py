"""The workflow's configuration. A setting that is left out takes the library's own default."""

from __future__ import annotations

import re
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    create_model,
    model_validator,
)

from atmosindy.experiments.trials.equations import EQUATIONS
from atmosindy.experiments.workflow.model import Model
from atmosindy.experiments.workflow.source_settings import CoarseGrained, Source
from atmosindy.forecast.integration import INTEGRATORS
from atmosindy.io.opening import is_address
from atmosindy.runtime.errors import speaking, suggest
from atmosindy.settings import kinds
from atmosindy.settings.fit import Computing, FileHints, FitSettings
from atmosindy.settings.forecast import ForecastSettings
from atmosindy.settings.options import Option, Options
from atmosindy.terms.presets import PRESETS
from atmosindy.terms.syntax import parse

NAME_PATTERN = r"[A-Za-z0-9_]+"
_FOLDERS = ("figures", "animations", "tables", "logs", "timings")


def _name(text: str) -> str:
    if not re.fullmatch(NAME_PATTERN, text):
        raise ValueError(f"the name {text!r} becomes a path, so use only letters, digits and '_'")
    return text


def _term(text: Any) -> Any:
    text = str(text) if isinstance(text, int) else text  # YAML reads the constant term as a number.
    parse(text)
    return text


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _without_nulls(entries: Any) -> Any:
    """An override removes a case, fit or sweep by setting it to null."""
    return {k: v for k, v in entries.items() if v is not None} if isinstance(entries, dict) else entries


Name = Annotated[str, BeforeValidator(str), AfterValidator(_name)]
Term = Annotated[str, BeforeValidator(_term)]
Terms = Annotated[list[Term], BeforeValidator(_listed)]
Names = Annotated[list[str], BeforeValidator(_listed)]
Removable = BeforeValidator(_without_nulls)


class Target(Model):
    """What the scorecard holds a result to. It never changes the result."""

    tpr: float | None = None
    error: float | None = None
    heldout_r2: float | None = None
    coverage: tuple[float, float] | None = None


class Product(Model):
    """Every operator applied to every function."""

    operators: Names
    functions: Terms

    def terms(self) -> list[str]:
        return [f if op == "identity" else f"{op}({f})" for op in self.operators for f in self.functions]


def _keys(group: type[Options], *without: str) -> dict[str, Any]:
    """A configuration key for each option, checked as Python's keyword is."""

    def check(name: str, one: Option, value: Any) -> Any:
        with speaking("configuration"):
            value = one.checked(name, value)
        return list(map(_term, value)) if one.kind is kinds.TERMS else value

    return {
        name: (Annotated[Any, AfterValidator(partial(check, name, one))], None)
        for name, one in group.options().items()
        if name not in without
    }


# Path would fold the two slashes of an address into one.
Location = Annotated[str | Path, AfterValidator(lambda one: one if is_address(one) else Path(one))]
# A case says how its files are read, and Snakemake how many threads a job has.
_NOT_PER_JOB = (*FileHints.options(), *Computing.options())
if TYPE_CHECKING:
    FitKeys = Model
    ForecastKeys = Model
    FileKeys = Model
else:
    FitKeys = create_model("FitKeys", __base__=Model, **_keys(FitSettings, *_NOT_PER_JOB))
    ForecastKeys = create_model("ForecastKeys", __base__=Model, **_keys(ForecastSettings, *_NOT_PER_JOB))
    FileKeys = create_model("FileKeys", __base__=Model, **_keys(FileHints))


class FitOptions(FitKeys):
    product: Product | None = None

    @model_validator(mode="after")
    def _known_library(self) -> Self:
        _require_known("library", self.given(), PRESETS)
        return self


def _require_known(key: str, given: dict[str, Any], known: Collection[str]) -> None:
    if key in given and given[key] not in known:
        raise ValueError(f"unknown {key} '{given[key]}'. {suggest(given[key], known)}")


class Fit(FitOptions):
    lhs: Term | list[Term] | None = None  # several, or none beside `system`, give a system
    truth: Annotated[dict[Term, float], Removable] | None = None
    target: Target = Target()
    headline: str | None = None  # puts its equations on the first page, under these words
    baseline: str | None = None  # the fit by the paper's method to show beside this one


class Forecast(ForecastKeys):
    fits: Annotated[Names, Field(min_length=1)]
    control: bool = False  # also run the true equations

    @model_validator(mode="after")
    def _known_integrator(self) -> Self:
        _require_known("integrator", self.given(), INTEGRATORS)
        return self


class Outlook(ForecastKeys):
    """Free forecasts from several starts, scored together."""

    model: str  # a fit of a system: FIT, or CASE/FIT
    starts: Annotated[list[NonNegativeInt], Field(min_length=1)]
    true_equations: Path | None = None  # a file to run and compare beside it
    without_physics: bool = False  # also run it without drag, diffusion and relaxation
    targets: Annotated[
        dict[str, Annotated[dict[float, float], Removable]], Removable
    ] = {}  # by score and hour

    def variants(self) -> list[str]:
        return ["discovered", *["true"] * bool(self.true_equations), *["dynamics"] * self.without_physics]


class NoiseSweep(Model):
    fits: Annotated[Names, Field(min_length=1)]
    levels: Annotated[list[NonNegativeFloat], Field(min_length=1)]
    draws: PositiveInt = 10
    methods: Annotated[
        list[Literal["plain", "refined", "correction_alone", "corrected"]], Field(min_length=1)
    ] = ["plain", "corrected"]
    correlation: NonNegativeFloat = 0.0
    levels_per_job: PositiveInt = 4
    targets: Annotated[dict[float, Target], Removable] = {}  # for the last method, by level

    def batches(self) -> list[list[float]]:
        return [
            self.levels[i : i + self.levels_per_job] for i in range(0, len(self.levels), self.levels_per_job)
        ]


class Case(FileKeys):
    label: str | None = None
    note: str | None = None
    source: Source | None = None
    files: Annotated[list[Location], BeforeValidator(_listed)] | None = None  # these replace the source
    runs: bool = False
    enabled: bool | None = None
    stands_in_for: str | None = None
    snapshot: Term | None = None
    defaults: FitOptions = FitOptions()
    fits: Annotated[dict[Name, Fit], Removable] = {}
    outlooks: Annotated[dict[Name, Outlook], Removable] = {}
    forecasts: Annotated[dict[Name, Forecast], Removable] = {}
    noise: Annotated[dict[Name, NoiseSweep], Removable] = {}
    scales: Annotated[dict[Name, Annotated[list[PositiveInt], Field(min_length=2)]], Removable] = {}  # by fit

    @model_validator(mode="after")
    def _consistent(self) -> Case:
        if not self.source and not self.files:
            raise ValueError("a case needs `files` or a `source`")
        if not self.fits and not self.outlooks:
            raise ValueError("a case needs at least one entry under `fits`")
        for name in (
            name for name in self.fits if ("lhs" in self.options(name)) == ("system" in self.options(name))
        ):
            raise ValueError(f"the fit '{name}' needs either `lhs` or `system`")
        systems = {name for name, fit in self.fits.items() if not isinstance(fit.lhs, str)}
        for name in (name for name in systems if self.fits[name].truth or name in self.scales):
            raise ValueError(f"`truth` and `scales` are for single equations, and '{name}' is a system")
        judged = [name for sweep in self.noise.values() for name in sweep.fits]
        judged += [name for forecast in self.forecasts.values() if forecast.control for name in forecast.fits]
        used = [
            *judged,
            *self.scales,
            *(name for forecast in self.forecasts.values() for name in forecast.fits),
        ]
        for name in [*used, *(fit.baseline for fit in self.fits.values() if fit.baseline)]:
            if name not in self.fits:
                raise ValueError(f"there is no fit '{name}'. {suggest(name, self.fits)}")
        for name in (name for name in judged if not self.fits[name].truth):
            raise ValueError(f"a noise sweep or a control run needs the `truth` of the fit '{name}'")
        if any(forecast.control and "start" not in forecast.given() for forecast in self.forecasts.values()):
            raise ValueError("a forecast with a control run needs a `start`, so that both begin there")
        for name, sweep in self.noise.items():
            if self.runs or len({str(self.options(fit).get("frames")) for fit in sweep.fits}) > 1:
                raise ValueError(
                    f"the noise sweep '{name}' needs one record, and the same frames in every fit"
                )
        return self

    def options(self, fit: str) -> dict[str, Any]:
        """The arguments of `discover`."""
        options = self.defaults.given() | self.fits[fit].given(
            without=("truth", "target", "baseline", "headline")
        )
        if product := options.pop("product", None):
            options["terms"] = [*options.get("terms", []), *Product(**product).terms()]
        return options


class Downloads(Model):
    retries: Annotated[int, Field(ge=0, le=100)]
    retry_seconds: NonNegativeFloat
    queue_seconds: NonNegativeFloat


class Settings(Model):
    results: Path
    cache: Path
    reduced: bool = False  # labels every output as coming from reduced data
    downloads: Downloads
    trials: Names = list(EQUATIONS)
    cases: Annotated[dict[Name, Case], Removable]

    @model_validator(mode="after")
    def _consistent(self) -> Settings:
        for name in self.trials:
            _require_known("trial", {"trial": name}, EQUATIONS)
        for name, case in self.cases.items():
            if name in _FOLDERS:
                raise ValueError(f"a case cannot be called '{name}', which is a folder of the results")
            for outlook in case.outlooks.values():
                owner, _, fit = outlook.model.rpartition("/")
                if fit not in (self.cases[owner or name].fits if (owner or name) in self.cases else ()):
                    raise ValueError(f"the case '{name}' forecasts with the unknown fit '{outlook.model}'")
            parent = case.source.of if isinstance(case.source, CoarseGrained) else None
            for other in (
                other for other in (parent, case.stands_in_for) if other and other not in self.cases
            ):
                raise ValueError(
                    f"the case '{name}' refers to the unknown case '{other}'. {suggest(other, self.cases)}"
                )
        return self
