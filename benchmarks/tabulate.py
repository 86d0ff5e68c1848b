"""Save the tables of the measurements in a folder, and print them: python -m benchmarks.tabulate FOLDER."""

from __future__ import annotations

import os
import platform
import re
import statistics
import sys
from pathlib import Path

from atmosindy.experiments.report.results import mean_of, read_json
from atmosindy.experiments.studies.released import LATEST_RELEASE, RELEASE
from atmosindy.report.table import Table, as_markdown, save_table

# The name in each file fft-NAME.json → the label of its rows.
FITS = {
    "noisy": "Dense library, 25% noise, defaults",
    "barotropic": "Barotropic",
    "dense": "Dense library",
    "spherical": "Spherical",
    "era5": "ERA5-sized (synthetic)",
}


def hardware() -> str:
    """Describe this machine's processor, memory and Python."""
    processor = platform.machine()
    cpu_info = Path("/proc/cpuinfo")
    if cpu_info.exists():
        model = re.search(r"model name\s*: (.*)", cpu_info.read_text())
        if model:
            processor = model[1]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB, Python {platform.python_version()}"


def _with_speed_up(seconds: float, reference_seconds: float) -> str:
    return f"{seconds:.2f} ({reference_seconds / seconds:.0f}×)"


def against_fft(folder: Path) -> Table:
    """Tabulate each fit's time against that of FFT convolution, with two threads each.

    Args:
        folder: The folder of measurements.
    """
    rows = []
    for name, label in FITS.items():
        run = read_json(folder / f"fft-{name}.json")
        fft_seconds = run["fft_seconds_2"]
        against_release = ""
        if "fastest" in run:
            against_release = f"{run['fastest']:.2f} / {run['fastest_released']:.2f}"
        rows.append(
            [
                label,
                f"{run['columns']} × {run['windows']:,}",
                f"{run['shell_seconds']:.1f} s, {run['peak_gb']:.2f} GB",
                _with_speed_up(run["fit_2"], fft_seconds),
                _with_speed_up(run["assembly_2"], fft_seconds),
                f"{fft_seconds:.1f}",
                f"{run['difference']:.0e}",
                against_release,
            ]
        )
    heading = [
        "fit",
        "columns × windows",
        "new process, from file",
        "whole fit, in memory",
        "assembly",
        "FFT",
        "largest difference",
        f"fastest of three: now / release {LATEST_RELEASE}",
    ]
    return Table(heading, rows)


def floors(folder: Path) -> Table:
    """Tabulate each assembly's time against the least that its arithmetic and its reading could take.

    Args:
        folder: The folder of measurements.
    """
    runs = {label: read_json(folder / f"fft-{name}.json") for name, label in FITS.items()}
    # The streamed record has no time for its assembly alone, so that of the whole command stands in.
    streamed = read_json(folder / "streaming.json")[0]
    runs["1 GB record: the whole command, two threads"] = streamed | {"assembly_1": streamed["seconds"]}
    rows = []
    for label, run in runs.items():
        floor = run["floor"]
        arithmetic = floor["arithmetic_seconds"]
        memory = floor["memory_seconds"]
        rows.append(
            [
                label,
                f"{floor['gflop']:.1f} GFLOP at {floor['gflops']:.0f} GFLOP/s: {arithmetic:.3f} s",
                f"{floor['gigabytes']:.2f} GB at {floor['bandwidth']:.0f} GB/s: {memory:.3f} s",
                f"{run['assembly_1'] / max(arithmetic, memory):.1f}",
            ]
        )
    return Table(["fit", "arithmetic floor", "memory floor", "time / higher floor"], rows)


def against_pysindy(folder: Path) -> Table:
    """Tabulate each method's median time, its peak memory, and its mean scores at each level of noise.

    Args:
        folder: The folder of measurements.
    """
    rows = []
    levels = []
    for name, run in read_json(folder / "pysindy.json").items():
        median_seconds = statistics.median(fit["seconds"] for fit in run["fits"])
        row = [name, f"{median_seconds:.2f}", f"{run['peak_gb']:.1f}"]
        levels = sorted({fit["level"] for fit in run["fits"]})
        for level in levels:
            draws = [fit for fit in run["fits"] if fit["level"] == level]
            row.append(f"{mean_of(draws, 'tpr'):.2f}, {mean_of(draws, 'error'):.1e}")
        rows.append(row)
    score_headings = [f"TPR, E∞ at {level:.0%} noise" for level in levels]
    return Table(["method", "seconds", "peak GB", *score_headings], rows)


def streaming(folder: Path) -> Table:
    """Tabulate the time, the memory and the error of the fits of the streamed records.

    Args:
        folder: The folder of measurements.
    """
    runs = read_json(folder / "streaming.json")
    smallest = runs[0]
    rows = []
    for run in runs:
        against_release = ""
        released_seconds = run.get("released_seconds")
        if released_seconds:
            speed_up = released_seconds / run["seconds"]
            against_release = (
                f"{released_seconds:.1f} s ({speed_up:.1f}×), coefficient within {run['change']:.0e}"
            )
        rows.append(
            [
                f"{run['gigabytes']:.1f}",
                f"{run['windows']:,}",
                f"{run['seconds']:.1f}",
                f"{run['seconds'] / smallest['seconds']:.1f}",
                f"{run['peak_gb']:.2f}",
                f"{run['terms']:d}",
                f"{run['error']:.0e}",
                against_release,
            ]
        )
    heading = [
        "record (GB)",
        "windows",
        "seconds",
        "time ratio",
        "peak GB",
        "terms found",
        "E∞",
        f"release {RELEASE}",
    ]
    return Table(heading, rows)


def primitive(folder: Path) -> Table:
    """Tabulate the cost of fitting the whole primitive system.

    Args:
        folder: The folder of measurements.
    """
    run = read_json(folder / "primitive.json")
    over_reading = run["seconds"] / run["read_seconds"]
    longer_over_month = run["longer_seconds"] / run["seconds"]
    five_over_one = run["five_seconds"] / run["alone_seconds"]
    rows = [
        ["read and decode the month", f"{run['read_seconds']:.1f} s"],
        [
            "--system primitive",
            f"{run['seconds']:.1f} s ({over_reading:.1f}× the reading), {run['peak_gb']:.2f} GB",
        ],
        [
            "ten times the record",
            f"{run['longer_seconds']:.0f} s ({longer_over_month:.1f}×), {run['longer_peak_gb']:.2f} GB",
        ],
        ["on Dask, the largest change of a coefficient", f"{run['dask_difference']:.0e}"],
        [
            "five equations over the dearer of u and T alone, same windows",
            f"{run['five_seconds']:.1f} s / {run['alone_seconds']:.1f} s = {five_over_one:.1f}",
        ],
    ]
    return Table(["measure", "result"], rows)


def from_the_shell(folder: Path) -> Table:
    """Tabulate the seconds that whole commands take.

    Args:
        folder: The folder of measurements.
    """
    start_up = read_json(folder / "start_up.json")
    labels = {
        "help": "atmosindy --help",
        "sample": "a fit of the ERA5 sample",
        "system": "its --system primitive",
    }
    rows = []
    for name, label in labels.items():
        now = start_up[name]["now"]
        released = start_up[name].get("released")
        rows.append([label, f"{now:.2f}", f"{released:.2f} ({now / released:.2f})" if released else "n/a"])
    return Table(["command", "seconds", f"release {LATEST_RELEASE} (our share of it)"], rows)


def five_days(folder: Path) -> Table:
    """Tabulate the seconds of a whole five-day forecast, beside those of Dinosaur's stepping alone.

    Args:
        folder: The folder of measurements.
    """
    rows = []
    for name, run in read_json(folder / "five_days.json").items():
        ours = [
            f"{run[ground]:.1f} ({run[ground] / run['dinosaur']:.2f})" for ground in ("flat", "mountains")
        ]
        rows.append([name, f"{run['dinosaur']:.1f}", *ours])
    return Table(
        ["truncation", "Dinosaur's steps", "our command, flat", "our command, with a mountain"], rows
    )


def growth(folder: Path) -> Table:
    """Tabulate the time and the memory of each task at one size and at ten times that.

    Args:
        folder: The folder of measurements.
    """
    labels = {
        "even": "fit 100,000 samples at even times",
        "uneven": "fit 100,000 samples at uneven times",
        "budget": "score 48 global fields at 0.5°, and write their budget",
    }
    runs = read_json(folder / "growth.json")
    rows = []
    for name, label in labels.items():
        costs = [f"{run['seconds']:.1f} s, {run['peak_gb']:.2f} GB" for run in runs[name]]
        small, large = (run["seconds"] for run in runs[name])
        rows.append([label, *costs, f"{large / small:.1f}"])
    return Table(["task", "cost", "with ten times the data", "time ratio"], rows)


def closure_step(folder: Path) -> Table:
    """Tabulate the time of a coarse model's step with a closure, compiled by us or written by hand.

    Args:
        folder: The folder of measurements.
    """
    run = read_json(folder / "closure_step.json")
    by_hand = run["milliseconds"]["written by hand"]
    rows = [[name, f"{each:.2f}", f"{each / by_hand:.2f}"] for name, each in run["milliseconds"].items()]
    differences = {"compiled from its terms": f"{run['difference']:.0e}"}
    headings = ["closure", "milliseconds", "share of that by hand", "largest relative difference"]
    return Table(headings, [[*row, differences.get(row[0], "")] for row in rows])


def mpi_ranks(folder: Path) -> Table:
    """Tabulate the seconds of each Dedalus simulation on one MPI rank and on two.

    Args:
        folder: The folder of measurements.
    """
    rows = []
    for name, (single_rank, two_ranks) in read_json(folder / "mpi_ranks.json").items():
        rows.append([name, f"{single_rank:.1f}", f"{two_ranks:.1f}"])
    return Table(["simulation", "1 rank", "2 ranks"], rows)


def main(folder: Path) -> str:
    """Save every table as Markdown and as CSV, and return them all as one page.

    Args:
        folder: The folder of measurements.
    """
    tables = {
        "machine": ("Where all of these were measured.", Table(["machine"], [[hardware()]])),
        "fit": (
            "Seconds against FFT convolution on two threads each, with the speed-up.",
            against_fft(folder),
        ),
        "floors": ("The floors of the assembly on one core.", floors(folder)),
        "pysindy": ("Against PySINDy on the barotropic data.", against_pysindy(folder)),
        "shell": ("Whole commands, as medians of seven runs.", from_the_shell(folder)),
        "forecast": ("Seconds for five days on 16 layers, with the share of Dinosaur's.", five_days(folder)),
        "streaming": ("Streaming a synthetic record.", streaming(folder)),
        "system": ("A synthetic month of 240 × 121 × 13 levels × 120 times.", primitive(folder)),
        "growth": ("Whole commands on synthetic data.", growth(folder)),
        "closure": ("One step of PyQG's two layers at 64², on one core.", closure_step(folder)),
        "ranks": ("Seconds for a short stretch of each simulation, with its set-up.", mpi_ranks(folder)),
    }
    for name, (caption, table) in tables.items():
        save_table(table, caption, [folder / f"{name}.md", folder / f"{name}.csv"])
    return "\n".join(as_markdown(table, caption) for caption, table in tables.values())


if __name__ == "__main__":
    print(main(Path(sys.argv[1])), end="")
