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

from atmosindy.experiments.trials.names import EQUATION_NAMES
from atmosindy.experiments.workflow.model import Model
from atmosindy.experiments.workflow.source_settings import CoarseGrained, Source
from atmosindy.forecast.integrators import INTEGRATORS
from atmosindy.runtime.errors import speaking, suggest
from atmosindy.settings import kinds
from atmosindy.settings.fit import PRESETS, Computing, FileHints, FitSettings
from atmosindy.settings.forecast import ForecastSettings
from atmosindy.settings.kinds import is_address
from atmosindy.settings.options import Option, Options
from atmosindy.terms.syntax import parse

NAME_PATTERN = r"[A-Za-z0-9_]+"
# These lie beside the cases' folders among the results, so no case may take their names.
_FOLDERS = ("figures", "animations", "tables", "logs", "timings")


def case_and_fit(reference: str, case: str) -> tuple[str, str]:
    """Split a `reference` to a fit, which is CASE/FIT, or FIT alone for one of this `case`'s own."""
    owner, _, fit = reference.rpartition("/")
    return owner or case, fit


def _name(text: str) -> str:
    if not re.fullmatch(NAME_PATTERN, text):
        raise ValueError(f"the name {text!r} becomes a path, so use only letters, digits and '_'")
    return text


def _term(text: Any) -> Any:
    if isinstance(text, int):  # YAML reads the constant term as a number.
        text = str(text)
    parse(text)
    return text


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _without_nulls(entries: Any) -> Any:
    """An override removes a case, fit or sweep by setting it to null."""
    if not isinstance(entries, dict):
        return entries
    return {name: entry for name, entry in entries.items() if entry is not None}


def _location(location: str | Path) -> str | Path:
    """Keep an address as text, because `Path` would fold its two slashes into one."""
    return location if is_address(location) else Path(location)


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
        """Spell out the terms, operator by operator."""
        terms = []
        for operator in self.operators:
            if operator == "identity":
                terms += self.functions
            else:
                terms += [f"{operator}({function})" for function in self.functions]
        return terms


def _keys(group: type[Options], *without: str) -> dict[str, Any]:
    """Make a pydantic field for each option of `group`, which is checked as the keyword in Python is."""

    def check(name: str, option: Option, value: Any) -> Any:
        with speaking("configuration"):
            value = option.checked(name, value)
        if option.kind is kinds.TERMS:
            return [_term(text) for text in value]
        return value

    return {
        name: (Annotated[Any, AfterValidator(partial(check, name, option))], None)
        for name, option in group.options().items()
        if name not in without
    }


Location = Annotated[str | Path, AfterValidator(_location)]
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
    """The options of `discover`, and a `product` that adds to its terms."""

    product: Product | None = None

    @model_validator(mode="after")
    def _known_library(self) -> Self:
        _require_known("library", self.chosen(), PRESETS)
        return self


def _require_known(key: str, given: dict[str, Any], known: Collection[str]) -> None:
    if key in given and given[key] not in known:
        raise ValueError(f"unknown {key} '{given[key]}'. {suggest(given[key], known)}")


class Fit(FitOptions):
    """One equation or system to fit, and how the report judges and shows it."""

    lhs: Term | list[Term] | None = None  # several, or none beside `system`, give a system
    builds_on: str | None = None  # the fit whose terms are kept: FIT, or CASE/FIT
    truth: Annotated[dict[Term, float], Removable] | None = None
    target: Target = Target()
    headline: str | None = None  # puts its equations on the first page, under these words
    baseline: str | None = None  # the fit by the paper's method to show beside this one


class Forecast(ForecastKeys):
    """A forecast that runs the equations of some of a case's fits together."""

    fits: Annotated[Names, Field(min_length=1)]
    control: bool = False  # also run the true equations

    @model_validator(mode="after")
    def _known_integrator(self) -> Self:
        _require_known("integrator", self.chosen(), INTEGRATORS)
        return self


class Variant(Model):
    """Other equations, or another ground, to run from the starts of a forecast set."""

    label: str | None = None
    model: str | None = None  # a fit, by default the set's own
    equations: Path | None = None  # a file, in place of a fit
    mountains: bool | None = None  # by default, as in the set


class Outlook(ForecastKeys):
    """A forecast set: free forecasts from several starts, scored together."""

    model: str  # a fit of a system: FIT, or CASE/FIT
    starts: Annotated[list[NonNegativeInt], Field(min_length=1)]
    true_equations: Path | None = None  # a file to run and compare beside it
    without_physics: bool = False  # also run it without drag, diffusion and relaxation
    mountains: bool = False  # run over the sample orography
    label: str = "discovered"
    beside: Annotated[dict[Name, Variant], Removable] = {}
    # By score and hour, the largest share of persistence's error that meets the target.
    targets: Annotated[dict[str, Annotated[dict[float, float], Removable]], Removable] = {}
    pooled_targets: bool = False  # judge the error over all starts, and not the worst start

    def variants(self) -> dict[str, Variant]:
        """Spell out what is run from each start, by the name of its files."""
        variants = {"discovered": Variant(label=self.label)}
        if self.true_equations:
            variants["true"] = Variant(label="true equations", equations=self.true_equations)
        if self.without_physics:
            variants["dynamics"] = Variant(label="without its physics")
        complete = {}
        for name, variant in (variants | self.beside).items():
            defaults = {"label": name, "model": self.model, "mountains": self.mountains}
            complete[name] = Variant.model_validate(defaults | variant.chosen())
        return complete

    def options(self) -> dict[str, Any]:
        """Return the arguments of `integrate` that every run shares."""
        return {key: value for key, value in self.chosen().items() if key in ForecastKeys.model_fields}


class NoiseSweep(Model):
    """Fits that are repeated by each method, on several draws of added noise at each level."""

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
        """Split the noise levels into those of each job."""
        return [
            self.levels[i : i + self.levels_per_job] for i in range(0, len(self.levels), self.levels_per_job)
        ]


class Case(FileKeys):
    """One data set, and the fits, forecasts and sweeps to make of it."""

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
        self._check_fits()
        self._check_references()
        self._check_runs()
        return self

    def _check_fits(self) -> None:
        for name in self.fits:
            options = self.options(name)
            if ("lhs" in options) == ("system" in options):
                raise ValueError(f"the fit '{name}' needs either `lhs` or `system`")
        for name, fit in self.fits.items():
            is_system = not isinstance(fit.lhs, str)
            if is_system and (fit.truth or name in self.scales):
                raise ValueError(f"`truth` and `scales` are for single equations, and '{name}' is a system")

    def _check_references(self) -> None:
        """Check that every fit that is named exists, and has a `truth` where one is needed."""
        need_truth = []
        for sweep in self.noise.values():
            need_truth += sweep.fits
        in_forecasts = []
        for forecast in self.forecasts.values():
            in_forecasts += forecast.fits
            if forecast.control:
                need_truth += forecast.fits
        baselines = [fit.baseline for fit in self.fits.values() if fit.baseline]
        for name in [*need_truth, *self.scales, *in_forecasts, *baselines]:
            if name not in self.fits:
                raise ValueError(f"there is no fit '{name}'. {suggest(name, self.fits)}")
        for name in need_truth:
            if not self.fits[name].truth:
                raise ValueError(f"a noise sweep or a control run needs the `truth` of the fit '{name}'")

    def _check_runs(self) -> None:
        """Check that the runs which are compared with each other see the same data."""
        for forecast in self.forecasts.values():
            if forecast.control and "start" not in forecast.chosen():
                raise ValueError("a forecast with a control run needs a `start`, so that both begin there")
        for name, sweep in self.noise.items():
            frame_ranges = {str(self.options(fit).get("frames")) for fit in sweep.fits}
            if self.runs or len(frame_ranges) > 1:
                raise ValueError(
                    f"the noise sweep '{name}' needs one record, and the same frames in every fit"
                )

    def options(self, fit: str) -> dict[str, Any]:
        """Return the arguments of `discover` for one `fit`: the case's defaults, then the fit's settings."""
        overrides = self.fits[fit].chosen(without=("truth", "target", "baseline", "headline", "builds_on"))
        options = self.defaults.chosen() | overrides
        product = options.pop("product", None)
        if product:
            options["terms"] = [*options.get("terms", []), *Product(**product).terms()]
        return options


class Downloads(Model):
    """How often a download is tried again, and how long it waits."""

    retries: Annotated[int, Field(ge=0, le=100)]
    retry_seconds: NonNegativeFloat
    queue_seconds: NonNegativeFloat


class Closures(Model):
    """The sizes of the closure benchmark. Our closures are found on the first seed of the first regime."""

    regimes: Annotated[list[Literal["eddy", "jet"]], Field(min_length=1)] = ["eddy", "jet"]
    fine: PositiveInt = 256
    coarse: PositiveInt = 64
    other_sizes: list[PositiveInt] = [48, 96]  # tried in the last regime
    years: PositiveInt = 10
    time_step: PositiveInt = 3600
    seeds: PositiveInt = 3
    fine_runs: PositiveInt = 2  # of each regime; they are pooled, and the seeds start from each in turn


class Settings(Model):
    """The whole configuration of the workflow."""

    results: Path
    cache: Path
    reduced: bool = False  # labels every output as coming from reduced data
    downloads: Downloads
    trials: Names = list(EQUATION_NAMES)
    closures: Closures = Closures()
    cases: Annotated[dict[Name, Case], Removable]

    @model_validator(mode="after")
    def _consistent(self) -> Settings:
        for name in self.trials:
            _require_known("trial", {"trial": name}, EQUATION_NAMES)
        for name, case in self.cases.items():
            if name in _FOLDERS:
                raise ValueError(f"a case cannot be called '{name}', which is a folder of the results")
            models = [fit.builds_on for fit in case.fits.values()]
            for forecast_set in case.outlooks.values():
                models += [variant.model for variant in forecast_set.variants().values()]
            for model in filter(None, models):
                owner, fit = case_and_fit(model, name)
                owning_case = self.cases.get(owner)
                if owning_case is None or fit not in owning_case.fits:
                    raise ValueError(f"the case '{name}' uses the unknown fit '{model}'")
            parent = case.source.of if isinstance(case.source, CoarseGrained) else None
            for other in (parent, case.stands_in_for):
                if other and other not in self.cases:
                    raise ValueError(
                        f"the case '{name}' refers to the unknown case '{other}'. "
                        f"{suggest(other, self.cases)}"
                    )
        return self
