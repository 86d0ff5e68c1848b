"""Where data lie and how they are to be read, before anything is opened."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from atmosindy.runtime.atomic import PathLike

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Files:
    """Paths with the way to read them. With `runs`, each path or pattern is a separate run."""

    paths: Sequence[PathLike]
    runs: bool = False
    hints: Mapping[str, Any] = field(default_factory=dict)
    addresses: Sequence[str] = ()  # of remote stores, which are no inputs of a job

    def open(self) -> list[xr.Dataset]:
        """One dataset for each run."""
        from atmosindy.io.opening import open_fields

        sources = [*self.paths, *self.addresses]
        records = [[source] for source in sources] if self.runs else [sources]
        return [open_fields(record, **self.hints) for record in records]
