"""Where a case's data come from. The values for the paper's cases are in config/config.yaml."""

from __future__ import annotations

import datetime
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from atmosindy.experiments.workflow.model import Model


class _Simulation(Model):
    """A simulation on a grid of this `size`, which stores `frames` frames that lie `interval` apart."""

    size: Annotated[int, Field(ge=8, multiple_of=4)]
    interval: PositiveFloat
    frames: PositiveInt


class Burgers(_Simulation):
    """A solution of Burgers' equation."""

    kind: Literal["burgers"]


class Jet(_Simulation):
    """A simulation of a jet in shallow water on the sphere."""

    kind: Literal["jet"]
    time_step: PositiveFloat


class Barotropic(_Simulation):
    """A simulation of barotropic turbulence."""

    kind: Literal["barotropic"]
    time_step: PositiveFloat
    seed: NonNegativeInt


class BoundaryLayer(_Simulation):
    """A simulation of a stratified boundary layer."""

    kind: Literal["boundary_layer"]
    layers: PositiveInt
    time_step: PositiveFloat
    spin_up: NonNegativeFloat
    seed: NonNegativeInt


class HeldSuarez(_Simulation):
    """A simulation of the primitive equations with the forcing of Held and Suarez."""

    kind: Literal["held_suarez"]
    layers: Annotated[int, Field(ge=4)]
    forcing: PositiveFloat = 1.0
    time_step: PositiveFloat
    spin_up: NonNegativeFloat
    seed: NonNegativeInt


class Ncep(Model):
    """The files of the NCEP reanalysis that the cache holds."""

    kind: Literal["ncep"]


class CoarseGrained(Model):
    """The data of the case `of`, filtered to this `width` and kept at every `thin`-th point."""

    kind: Literal["coarse_grained"]
    of: str
    width: PositiveFloat
    thin: PositiveInt


class Era5Sample(Model):
    """The sample of ERA5, which needs no account."""

    kind: Literal["era5_sample"]


class Cds(Model):
    """ERA5 on these `days` and pressure `levels`, from the Climate Data Store."""

    kind: Literal["cds"]
    days: Annotated[list[datetime.date], Field(min_length=1)]
    levels: Annotated[list[PositiveInt], Field(min_length=1)]
    thin: PositiveInt


class Jhtdb(Model):
    """A plane at this `height` from the Johns Hopkins Turbulence Databases, fetched in square tiles."""

    kind: Literal["jhtdb"]
    size: PositiveInt
    tile: PositiveInt
    height: NonNegativeFloat
    frames: Annotated[int, Field(ge=2, le=100)]


Source = Annotated[
    Burgers | Jet | Barotropic | BoundaryLayer | HeldSuarez | Ncep | CoarseGrained | Era5Sample | Cds | Jhtdb,
    Field(discriminator="kind"),
]
