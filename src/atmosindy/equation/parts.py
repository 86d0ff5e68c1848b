"""The typed parts of an equation."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from functools import cache
from types import UnionType
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin, get_type_hints

import xarray as xr

Verdict = Literal["complete", "approximate", "ambiguous", "none"]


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
    return get_type_hints(kind)


def _typed(value: Any, kind: Any) -> Any:
    """Turn the mappings within `value` into the parts that `kind` declares."""
    origin, inner = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return _typed(value, inner[0])
    if origin is list and isinstance(value, list):
        return [_typed(item, inner[0]) for item in value]
    if origin is dict and isinstance(value, dict):
        return {key: _typed(item, inner[1]) for key, item in value.items()}
    is_part = origin is None and isinstance(kind, type) and issubclass(kind, Part)
    return kind(**value) if is_part and isinstance(value, dict) else value


def plain(content: dict[str, Any]) -> dict[str, Any]:
    """The content as it will read back from JSON: no tuples, no NumPy scalars."""
    result: dict[str, Any] = json.loads(json.dumps(content, default=lambda value: value.item()))
    return result


class Profile(Part):
    """`coefficients` `at` some levels or latitudes: linear between them, and constant beyond."""

    axis: str
    unit: str | None
    at: list[float]
    coefficients: list[float]
    stderr: list[float | None]


@dataclass(frozen=True)
class Term:
    name: str
    coefficient: float
    stderr: float | None = None
    frequency: float | None = None  # of selection, among block resamples
    share: float | None = None  # ‖term‖ / ‖left-hand side‖
    unit: str | None = None  # of the coefficient
    stencil: bool = False  # whether a derivative inside it was taken by finite differences
    systematic: float | None = None  # an error beside the scatter, from the drift across sizes of window
    profile: Profile | None = None  # if the coefficient varies, `coefficient` being its mean
    given: bool = False  # whether it was supplied from theory, and not found

    def along_profile(self) -> tuple[list[float], list[float]]:
        """Places, ascending, and the coefficient there, scaled if `coefficient` has been edited."""
        assert self.profile is not None
        at, values = zip(*sorted(zip(self.profile.at, self.profile.coefficients, strict=True)), strict=True)
        mean, size = sum(values) / len(values), max(map(abs, values))
        # Only a fitted profile has errors. In one written by hand, `coefficient` may be any summary.
        edited = (
            self.profile.stderr and abs(self.coefficient - mean) > 1e-6 * size and abs(mean) > 1e-9 * size
        )
        return list(at), [value * (self.coefficient / mean if edited else 1) for value in values]


class Candidate(Part):
    name: str
    frequency: float | None


class Weighted(Part):
    name: str
    coefficient: float


class Alternative(Part):
    terms: list[Weighted]


class Dropped(Part):
    name: str
    reason: str


class Rival(Part):
    term: str
    rival: str


class WindowCounts(Part):
    used: int
    dropped: int
    undefined: int
    blocks: int
    held_out_axis: str | None
    automatic: list[str]


class StoredSettings(Part):
    """`lhs`, and every option of `FitSettings` that bears on the result, with automatic ones as chosen."""

    lhs: str | None


class AxisRecord(Part):
    name: str
    role: str
    size: int
    step: float
    unit: str | None


class FieldRecord(Part):
    variable: str
    unit: str | None
    factor: float


class SphereRecord(Part):
    radius: float
    rotation: float


class DataRecord(Part):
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
    setup: float
    assembly: float
    regression: float


@dataclass(frozen=True)
class Findings:
    """What an `Equation` holds. Plain mappings given for its parts become the typed ones."""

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
    verdict: Verdict | None = None
    alternatives: list[Alternative] = field(default_factory=list)
    left_over: float | None = None
    hidden_limit: float | None = None
    advice: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, kind in _declared(Findings).items():
            object.__setattr__(self, name, _typed(getattr(self, name), kind))

    @property
    def coefficients(self) -> dict[str, float]:
        return {term.name: term.coefficient for term in self.terms}
