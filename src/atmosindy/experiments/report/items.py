"""A table or figure: the function that makes it, and the files that it is made from."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Any, Literal, TypeVarTuple

from matplotlib.figure import Figure

from atmosindy.experiments.report.results import FitResult
from atmosindy.report.table import Table

Arguments = TypeVarTuple("Arguments")
FORMATS = {"figures": ("png", "pdf"), "animations": ("gif",), "tables": ("md", "csv", "tex")}


@dataclass(frozen=True)
class Exhibit:
    kind: Literal["figures", "animations", "tables"]
    name: str
    caption: str
    maker: Callable[..., Any]
    arguments: tuple[Any, ...]

    def inputs(self) -> list[Path]:
        return list(dict.fromkeys(_paths_within(self.arguments)))

    def outputs(self, results: Path) -> list[Path]:
        return [results / self.kind / f"{self.name}.{suffix}" for suffix in FORMATS[self.kind]]

    def make(self) -> Any:
        return self.maker(*self.arguments)

    def __repr__(self) -> str:
        """The same in every process, because the workflow compares it between runs."""
        return f"{self.name}: {self.caption} {self.maker.__module__}.{self.maker.__name__}{self.arguments!r}"


@dataclass(frozen=True)
class Section:
    title: str
    introduction: list[str]
    exhibits: list[Exhibit]
    equations: Sequence[tuple[FitResult, str]] = ()  # to typeset first, each under a sentence
    folded: bool = False  # whether its tables start closed


def figure(name: str, caption: str, maker: Callable[[*Arguments], Figure], *arguments: *Arguments) -> Exhibit:
    return Exhibit("figures", name, caption, maker, arguments)


def animation(
    name: str, caption: str, maker: Callable[[*Arguments], Iterator[Figure]], *arguments: *Arguments
) -> Exhibit:
    return Exhibit("animations", name, caption, maker, arguments)


def table(name: str, caption: str, maker: Callable[[*Arguments], Table], *arguments: *Arguments) -> Exhibit:
    return Exhibit("tables", name, caption, maker, arguments)


def _paths_within(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _paths_within(item)
    elif is_dataclass(value):
        yield from _paths_within(list(vars(value).values()))
