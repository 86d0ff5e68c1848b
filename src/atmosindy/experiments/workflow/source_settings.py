"""Where a case's data come from. The values for the paper's cases are in config/config.yaml."""

from __future__ import annotations

import datetime
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from atmosindy.experiments.workflow.model import Model


class _Simulation(Model):
    size: Annotated[int, Field(ge=8, multiple_of=4)]
    interval: PositiveFloat
    frames: PositiveInt


class Burgers(_Simulation):
    kind: Literal["burgers"]


class Jet(_Simulation):
    kind: Literal["jet"]
    time_step: PositiveFloat


class Barotropic(_Simulation):
    kind: Literal["barotropic"]
    time_step: PositiveFloat
    seed: NonNegativeInt


class BoundaryLayer(_Simulation):
    kind: Literal["boundary_layer"]
    layers: PositiveInt
    time_step: PositiveFloat
    spin_up: NonNegativeFloat
    seed: NonNegativeInt


class HeldSuarez(_Simulation):
    kind: Literal["held_suarez"]
    layers: Annotated[int, Field(ge=4)]
    time_step: PositiveFloat
    spin_up: NonNegativeFloat
    seed: NonNegativeInt


class Ncep(Model):
    kind: Literal["ncep"]


class CoarseGrained(Model):
    kind: Literal["coarse_grained"]
    of: str
    width: PositiveFloat
    thin: PositiveInt


class Era5Sample(Model):
    kind: Literal["era5_sample"]


class Cds(Model):
    kind: Literal["cds"]
    days: Annotated[list[datetime.date], Field(min_length=1)]
    levels: Annotated[list[PositiveInt], Field(min_length=1)]
    thin: PositiveInt


class Jhtdb(Model):
    kind: Literal["jhtdb"]
    size: PositiveInt
    tile: PositiveInt
    height: NonNegativeFloat
    frames: Annotated[int, Field(ge=2, le=100)]


Source = Annotated[
    Burgers | Jet | Barotropic | BoundaryLayer | HeldSuarez | Ncep | CoarseGrained | Era5Sample | Cds | Jhtdb,
    Field(discriminator="kind"),
]
