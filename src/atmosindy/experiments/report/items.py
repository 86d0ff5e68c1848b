"""A table or figure: the function that makes it, and the files that it is made from."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVarTuple

from atmosindy.experiments.report.results import FitResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from atmosindy.report.table import Table

Arguments = TypeVarTuple("Arguments")
# The suffixes written for each kind of item. A page embeds the first of an image's.
FORMATS = {"figures": ("png", "pdf"), "animations": ("gif",), "tables": ("md", "csv", "tex")}


@dataclass(frozen=True)
class ReportItem:
    """A figure, animation or table, described so that a job of the workflow can make it later.

    Attributes:
        kind: What it is, which is also its folder among the results.
        name: The name of its files, without a suffix.
        caption: The text shown with it.
        maker: The function that makes it.
        arguments: The arguments of `maker`. Every `Path` within them is an input of the job.
    """

    kind: Literal["figures", "animations", "tables"]
    name: str
    caption: str
    maker: Callable[..., Any]
    arguments: tuple[Any, ...]

    def inputs(self) -> list[Path]:
        """List the files that it is made from, each once."""
        return list(dict.fromkeys(_paths_within(self.arguments)))

    def outputs(self, results: Path) -> list[Path]:
        """List the files that it is written to, under the folder `results`."""
        return [results / self.kind / f"{self.name}.{suffix}" for suffix in FORMATS[self.kind]]

    def make(self) -> Any:
        """Read the inputs, and return the figure, the animation's frames or the table."""
        return self.maker(*self.arguments)


@dataclass(frozen=True)
class Section:
    """A section of a report's page.

    Attributes:
        title: Its heading.
        introduction: The paragraphs that open it.
        items: Its figures and tables.
        equations: The fits to typeset first, each with the sentence that stands above it.
        folded: Whether its tables start closed.
    """

    title: str
    introduction: list[str]
    items: list[ReportItem]
    equations: Sequence[tuple[FitResult, str]] = ()
    folded: bool = False


def figure(
    name: str, caption: str, maker: Callable[[*Arguments], Figure], *arguments: *Arguments
) -> ReportItem:
    """Describe the figure that `maker(*arguments)` draws, with its file `name` and its `caption`."""
    return ReportItem("figures", name, caption, maker, arguments)


def animation(
    name: str, caption: str, maker: Callable[[*Arguments], Iterator[Figure]], *arguments: *Arguments
) -> ReportItem:
    """Describe the animation whose frames `maker(*arguments)` yields, with its file `name` and `caption`."""
    return ReportItem("animations", name, caption, maker, arguments)


def table(
    name: str, caption: str, maker: Callable[[*Arguments], Table], *arguments: *Arguments
) -> ReportItem:
    """Describe the table that `maker(*arguments)` returns, with its file `name` and its `caption`."""
    return ReportItem("tables", name, caption, maker, arguments)


def _paths_within(value: Any) -> Iterator[Path]:
    """Yield every path in `value`, looking inside lists, tuples, dictionaries and dataclasses."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _paths_within(item)
    elif isinstance(value, dict):
        yield from _paths_within(list(value.values()))
    elif is_dataclass(value):
        yield from _paths_within(list(vars(value).values()))
