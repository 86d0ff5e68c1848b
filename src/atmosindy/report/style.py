"""The look that all figures share."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure
from PIL import Image

from atmosindy.runtime.atomic import PathLike, atomic_path

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#777777"
PAGE_WIDTH = 9.0  # inches
# An animation is embedded in the page, so its resolution and palette trade sharpness against the page's size.
ANIMATION_DPI = 90
ANIMATION_COLOURS = 128
FRAME_MILLISECONDS = 300
LAST_FRAME_MILLISECONDS = 1500  # The pause shows where the loop starts again.
# Numbers whose power of ten lies strictly between these are short enough to write out in full.
PLAIN_POWERS = (-3, 4)
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "figure.titlesize": 11,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": PLAIN_POWERS,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "savefig.dpi": 150,
    "pdf.fonttype": 42,
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_UNIT_EXPONENT = re.compile(r"(?<=[A-Za-z])(?:\*\*|\^)?(-?\d+)")  # as in s-1, s^-1 and s**-1


def house_style() -> AbstractContextManager[None]:
    """Return a context within which Matplotlib draws with the shared fonts and colours."""
    return matplotlib.rc_context(_STYLE)


_figure_maker: ContextVar[Callable[..., Figure]] = ContextVar("figure_maker", default=Figure)


@contextmanager
def on_screen() -> Iterator[None]:
    """Within this block, new figures belong to pyplot, so that a notebook or `show` displays them."""
    from matplotlib import pyplot

    token = _figure_maker.set(pyplot.figure)
    try:
        with house_style():
            yield
    finally:
        _figure_maker.reset(token)


def new_figure(height: float, title: str | None = None) -> Figure:
    """Make an empty figure as wide as the page.

    Args:
        height: The height in inches.
        title: The text above it, if any.
    """
    figure = _figure_maker.get()(figsize=(PAGE_WIDTH, height), layout="constrained")
    if title:
        figure.suptitle(literal(title))
    return figure


def power_of_ten(values: Iterable[float]) -> int:
    """Choose the power of ten to divide out of an axis or a colour bar, or 0 if none is needed.

    `with_unit` writes it beside the unit, where it cannot collide with the label as Matplotlib's own does.

    Args:
        values: The numbers shown. The largest magnitude decides.
    """
    largest = max(abs(value) for value in values)
    if largest == 0:
        return 0
    power = math.floor(math.log10(largest))
    lowest, highest = PLAIN_POWERS
    return 0 if lowest < power < highest else power


def with_unit(name: object, unit: object, power: int = 0) -> str:
    """Write an axis label, such as "zeta (10⁻⁵ s⁻¹)".

    Args:
        name: The quantity.
        unit: Its unit. A missing or dimensionless unit is written as "model units".
        power: The power of ten that was divided out of the values.
    """
    spelled = "model units" if unit in (None, "", "1") else str(unit)
    spelled = _UNIT_EXPONENT.sub(lambda exponent: exponent[1].translate(_SUPERSCRIPTS), spelled)
    if power:
        spelled = f"10{str(power).translate(_SUPERSCRIPTS)} {spelled}"
    return literal(f"{name} ({spelled})")


def shortened(text: str, length: int = 38) -> str:
    """Cut `text` to at most `length` characters, and end it with an ellipsis if it was cut."""
    return text if len(text) <= length else text[: length - 1] + "…"


def save_figure(figure: Figure, paths: Iterable[PathLike]) -> None:
    """Write `figure` to each of `paths`, in the format of its suffix. This freezes the figure's layout."""
    for path in paths:
        with atomic_path(path) as scratch:
            # Without a date, the same figure is the same file.
            figure.savefig(scratch, metadata={"CreationDate": None} if Path(path).suffix == ".pdf" else None)
        figure.set_layout_engine("none")  # The next format can reuse this layout.


def save_animation(frames: Iterable[Figure], path: PathLike) -> None:
    """Write the figures in `frames` to `path`, as a GIF that loops."""
    images = []
    for figure in frames:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=ANIMATION_DPI)
        image = Image.open(buffer).convert("RGB")
        images.append(image.quantize(ANIMATION_COLOURS, dither=Image.Dither.NONE))
    pauses = [FRAME_MILLISECONDS] * (len(images) - 1) + [LAST_FRAME_MILLISECONDS]
    with atomic_path(path) as scratch:
        images[0].save(scratch, save_all=True, append_images=images[1:], duration=pauses, loop=0)


def literal(text: str) -> str:
    """Escape the dollar signs in a user's `text`, which Matplotlib would read as the start of mathematics."""
    return text.replace("$", r"\$")
