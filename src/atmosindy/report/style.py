"""The look that all figures share."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable
from contextlib import AbstractContextManager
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
ANIMATION_DPI = 90
PAGE_WIDTH = 9.0  # inches
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "figure.titlesize": 11,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "savefig.dpi": 150,
    "pdf.fonttype": 42,
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def house_style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(_STYLE)


def new_figure(height: float, title: str | None = None) -> Figure:
    figure = Figure(figsize=(PAGE_WIDTH, height), layout="constrained")
    if title:
        figure.suptitle(literal(title))
    return figure


def with_unit(name: object, unit: object, power_of_ten: int = 0) -> str:
    spelled = "model units" if unit in (None, "", "1") else str(unit)
    spelled = re.sub(
        r"(?<=[A-Za-z])(?:\*\*|\^)?(-?\d+)", lambda power: power[1].translate(_SUPERSCRIPTS), spelled
    )
    scale = f"10{str(power_of_ten).translate(_SUPERSCRIPTS)} " if power_of_ten else ""
    return literal(f"{name} ({scale}{spelled})")


def shortened(text: str, length: int = 38) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def save_figure(figure: Figure, paths: Iterable[PathLike]) -> None:
    for path in paths:
        with atomic_path(path) as scratch:
            # Without a date, the same figure is the same file.
            figure.savefig(scratch, metadata={"CreationDate": None} if Path(path).suffix == ".pdf" else None)
        figure.set_layout_engine("none")  # The next format can reuse this layout.


def save_animation(frames: Iterable[Figure], path: PathLike) -> None:
    images = []
    for figure in frames:
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=ANIMATION_DPI)
        images.append(Image.open(buffer).convert("RGB").quantize(128, dither=Image.Dither.NONE))
    with atomic_path(path) as scratch:
        pauses = [300] * (len(images) - 1) + [1500]
        images[0].save(scratch, save_all=True, append_images=images[1:], duration=pauses, loop=0)


def literal(text: str) -> str:
    """A user's text, in which a dollar sign must not start mathematics."""
    return text.replace("$", r"\$")
