"""The folder that `forecast --report` writes."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from atmosindy.forecast.result import Forecast
from atmosindy.report.forecast_pictures import View, frames, overview, shown_fields
from atmosindy.report.page import embedded, require_replaceable_pages, write_page
from atmosindy.report.style import house_style, save_animation, save_figure
from atmosindy.report.table import Table
from atmosindy.runtime.atomic import PathLike, atomic_folder

MOST_FIELDS = 6  # that are drawn. The forecast's own file holds them all.
_PICTURE_NAME = re.compile(r"forecast-\w+\.(png|pdf)|forecast\.gif")


def require_replaceable_report(folder: PathLike, overwrite: bool = False) -> None:
    """Raise an `InputError` if a forecast's report in `folder` could replace any other file.

    Args:
        folder: Where the report is to be written.
        overwrite: Whether the user allows any file to be replaced.
    """
    require_replaceable_pages(Path(folder), "Forecast", _PICTURE_NAME, overwrite)


def write_forecast_report(forecast: Forecast, folder: PathLike, overwrite: bool = False) -> Path:
    """Write a picture of each field, an animation of the first, and a page that shows them.

    Args:
        forecast: The forecast.
        folder: Where to write the files.
        overwrite: Whether to replace files of the same names that are not an earlier report's.

    Returns:
        The path of the page.
    """
    folder = Path(folder)
    require_replaceable_report(folder, overwrite)
    with atomic_folder(folder, _PICTURE_NAME) as scratch:
        _write_files(forecast, scratch)
    return folder / "report.html"


def _write_files(forecast: Forecast, folder: Path) -> None:
    pictures: list[dict[str, Any]] = []
    with house_style():
        for name in shown_fields(forecast)[:MOST_FIELDS]:
            view = View.of(forecast, name)
            image = folder / ("forecast-" + re.sub(r"\W", "_", name) + ".png")
            save_figure(overview(view), [image, image.with_suffix(".pdf")])
            pictures.append({"image": embedded(image), "caption": f"{view.title}.", "file": image.name})
            if len(pictures) == 1 and view.predicted.ndim > 1:
                film = folder / "forecast.gif"
                save_animation(frames(view), film)
                caption = f"{view.title}, as the forecast unfolds."
                pictures.append({"image": embedded(film), "caption": caption, "file": film.name})

    scores = []
    if rows := forecast.score_rows():
        scores.append({"table": Table(list(rows[0]), [list(row) for row in rows[1:]])})
    outcome = (
        forecast.outcome_sentences()
        if rows or forecast.blow_up
        else ["No data follow the start to score it."]
    )
    sections: list[dict[str, Any]] = [
        {"title": "Pictures", "introduction": [], "blocks": pictures},
        {"title": "Scores", "introduction": outcome, "blocks": scores},
        {"title": "How it was made", "introduction": forecast.method_sentences(), "blocks": []},
    ]
    write_page(folder / "report.html", f"Forecast over {forecast.format_lead(forecast.leads[-1])}", sections)
