"""The typed parts of an equation. docs/equation-file.md describes every field."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from functools import cache
from types import UnionType
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin, get_type_hints

import xarray as xr

from atmosindy.cf.units import PRESSURE, parse_unit
from atmosindy.runtime.errors import InputError

VerdictName = Literal["complete", "approximate", "ambiguous", "none"]

# Both are shares of a profile's largest coefficient.
EDIT_TOLERANCE = 1e-6  # A coefficient this near to its profile's mean was only rounded, and not edited.
NEGLIGIBLE_MEAN = 1e-9  # A mean below this is too near to zero to divide by.


class Part(dict[str, Any]):
    """Typed attributes over the mapping that the file stores, so `part.used` and `part["used"]` both work.

    A declared attribute that a hand-written file leaves out is None, and keys that are not declared are kept.
    """

    def __init__(self, **content: Any) -> None:
        kinds = _declared(type(self))
        super().__init__({key: _typed(value, kinds.get(key)) for key, value in content.items()})

    if not TYPE_CHECKING:  # so that mypy still reports a misspelt attribute

        def __getattr__(self, name: str) -> Any:
            if name in self or name in _declared(type(self)):
                return self.get(name)
            raise AttributeError(name)


@cache
def _declared(kind: type) -> dict[str, Any]:
    """Return the attributes that a class declares, each with its type."""
    return get_type_hints(kind)


def _typed(value: Any, kind: Any) -> Any:
    """Turn the mappings within `value` into the parts that `kind` declares."""
    origin = get_origin(kind)
    if origin is UnionType:
        # Every union that can hold a part is written `X | None`.
        return _typed(value, get_args(kind)[0])
    if origin is list and isinstance(value, list):
        (item_kind,) = get_args(kind)
        return [_typed(item, item_kind) for item in value]
    if origin is dict and isinstance(value, dict):
        _, item_kind = get_args(kind)
        return {key: _typed(item, item_kind) for key, item in value.items()}
    is_part = origin is None and isinstance(kind, type) and issubclass(kind, Part)
    if is_part and isinstance(value, dict):
        return kind(**value)
    return value


def plain(content: dict[str, Any]) -> dict[str, Any]:
    """Return `content` as it will read back from JSON, with no tuples and no NumPy scalars."""
    result: dict[str, Any] = json.loads(json.dumps(content, default=lambda value: value.item()))
    return result


class Profile(Part):
    """A coefficient that varies with level or latitude.

    It has the values `coefficients` at the places `at`, is linear between them, and is constant beyond.
    """

    axis: str
    unit: str | None
    at: list[float]
    coefficients: list[float]
    stderr: list[float | None]

    def working_unit(self) -> tuple[str, float]:
        """Return the role of the axis that its `unit` belongs to, and the factor to that axis's own unit.

        The role is y for latitude, p for pressure, z for height and k for model levels. It is empty for
        levels without a unit.
        """
        if self.axis == "latitude":
            in_radians = str(self.unit).lower().startswith("rad")
            return "y", 1.0 if in_radians else math.pi / 180
        if not self.unit:
            return "", 1.0
        unit = parse_unit(self.unit)
        for role, powers in (("p", PRESSURE), ("z", {"m": 1}), ("k", {})):
            if unit and unit.powers == powers:
                return role, unit.factor
        raise InputError(f"A profile's levels are in '{self.unit}'. Give a unit such as hPa, Pa, m or 1.")


@dataclass(frozen=True)
class Term:
    """One term of an equation's right-hand side, with its coefficient and the evidence for it."""

    name: str
    coefficient: float
    stderr: float | None = None
    frequency: float | None = None  # the share of block resamples that selected it
    share: float | None = None  # ‖term‖ / ‖left-hand side‖
    unit: str | None = None  # of the coefficient
    stencil: bool = False  # whether a derivative inside it was taken by finite differences
    systematic: float | None = None  # an error beside the scatter, from the drift across sizes of window
    profile: Profile | None = None  # if the coefficient varies, `coefficient` being its mean
    given: bool = False  # whether it was supplied from theory, and not found
    extra: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)  # keys that others added
    firm: bool | None = None  # whether its coefficient stayed put in every refit that was tried
    source: str | None = None  # where it came from, in an equation that builds on another
    least_squares: float | None = None  # the coefficient before it was corrected for errors in the columns
    verdict: str | None = None  # of a given term: that of its equation, on the data of its `source`

    def along_profile(self) -> tuple[list[float], list[float]]:
        """Return the profile's places in ascending order, and the coefficient at each.

        If `coefficient` has been edited since the fit, the profile is scaled to have that mean.
        """
        assert self.profile is not None
        points = sorted(zip(self.profile.at, self.profile.coefficients, strict=True))
        places = [place for place, _ in points]
        values = [value for _, value in points]
        mean = sum(values) / len(values)
        largest = max(map(abs, values))
        # Only a fitted profile has errors. In one written by hand, `coefficient` may be any summary.
        was_fitted = bool(self.profile.stderr)
        was_edited = was_fitted and abs(self.coefficient - mean) > EDIT_TOLERANCE * largest
        if was_edited and abs(mean) > NEGLIGIBLE_MEAN * largest:
            scale = self.coefficient / mean
            values = [value * scale for value in values]
        return places, values


class Candidate(Part):
    """A term of the library, with the share of block resamples that selected it."""

    name: str
    frequency: float | None


class Weighted(Part):
    """A term of an alternative equation, with its coefficient."""

    name: str
    coefficient: float


class Alternative(Part):
    """Another right-hand side that fits the data as well."""

    terms: list[Weighted]


class Suggestion(Part):
    """Terms to `add` and to `remove`, and the share of the squared residual that this `explains`."""

    add: list[str]
    remove: list[str]
    explains: float


class Constant(Part):
    """A number inside a term, with its standard error."""

    value: float
    stderr: float | None


class Dropped(Part):
    """A candidate that was removed from the library, with the reason."""

    name: str
    reason: str


class Rival(Part):
    """A selected `term`, and a `rival` that fits as well in its place."""

    term: str
    rival: str


class WindowCounts(Part):
    """How many windows the fit used and dropped, and which of their settings were automatic.

    A window is the region that one test function covers, and gives one row of the weak system.
    """

    used: int
    dropped: int
    undefined: int
    blocks: int
    held_out_axis: str | None
    automatic: list[str]


class StoredSettings(Part):
    """The left-hand side and each option of `FitSettings` that bears on the result, automatic ones too."""

    lhs: str | None


class AxisRecord(Part):
    """One axis of the grid on which the equation was fitted."""

    name: str
    role: str
    size: int
    step: float
    unit: str | None


class FieldRecord(Part):
    """The variable from which a field was read, and the factor that brought it to `unit`."""

    variable: str
    unit: str | None
    factor: float


class SphereRecord(Part):
    """The radius and the rotation rate of the sphere."""

    radius: float
    rotation: float


class DataRecord(Part):
    """The data to which the equation was fitted: their files, grid and fields."""

    inputs: list[dict[str, Any]]
    title: str
    trajectories: int
    geometry: str
    sphere: SphereRecord | None
    axes: list[AxisRecord]
    times: list[str]
    levels: list[float]
    fields: dict[str, FieldRecord]


class Seconds(Part):
    """The time that each stage of the fit took."""

    setup: float
    assembly: float
    regression: float


@dataclass(frozen=True)
class Findings:
    """Everything that an `Equation` holds. Plain mappings given for its parts become the typed ones.

    It stands apart from `Equation` so that `display`, which `Equation` calls, need not import it in turn.
    """

    lhs: str
    terms: list[Term]
    r2: float | None = None
    heldout_r2: float | None = None
    heldout_signal_r2: float | None = None
    refit_r2: float | None = None
    trustworthy: bool | None = None
    doubts: list[str] = field(default_factory=list)
    rivals: list[Rival] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    loss: float | None = None
    threshold: float | None = None
    threshold_losses: list[float] = field(default_factory=list)
    condition_number: float | None = None
    candidates: list[Candidate] = field(default_factory=list)
    dropped: list[Dropped] = field(default_factory=list)
    windows: WindowCounts = field(default_factory=WindowCounts)
    noise: dict[str, float] = field(default_factory=dict)
    settings: StoredSettings = field(default_factory=StoredSettings)
    data: DataRecord = field(default_factory=DataRecord)
    seconds: Seconds = field(default_factory=Seconds, compare=False)
    versions: dict[str, str] = field(default_factory=dict)
    extra: dict[str, Any] = field(default_factory=dict)  # keys that other programs added to the file
    residuals: xr.Dataset | None = field(default=None, compare=False, repr=False)  # not stored
    verdict: VerdictName | None = None
    alternatives: list[Alternative] = field(default_factory=list)
    left_over: float | None = None
    hidden_limit: float | None = None
    advice: list[str] = field(default_factory=list)
    suggestions: list[Suggestion] = field(default_factory=list)
    constants: dict[str, Constant] = field(default_factory=dict)
    pointwise_r2: float | None = None

    def __post_init__(self) -> None:
        for name, kind in _declared(Findings).items():
            object.__setattr__(self, name, _typed(getattr(self, name), kind))

    @property
    def coefficients(self) -> dict[str, float]:
        """The coefficient of each term, by the term's name."""
        return {term.name: term.coefficient for term in self.terms}
