"""The measurements in a folder, as Markdown: python -m benchmarks.tabulate FOLDER."""

from __future__ import annotations

import os
import platform
import re
import statistics
import sys
from pathlib import Path

from atmosindy.experiments.report.results import mean_of, read_json
from atmosindy.experiments.studies.released import RELEASE
from atmosindy.report.table import Table, as_markdown

FITS = {
    "barotropic": "Barotropic",
    "dense": "Dense library",
    "spherical": "Spherical",
    "era5": "ERA5-sized (synthetic)",
}


def hardware() -> str:
    cpu = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    processor = model[1] if model else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB, Python {platform.python_version()}"


def against_fft(folder: Path) -> Table:
    rows = []
    for name, label in FITS.items():
        one = read_json(folder / f"fft-{name}.json")
        for threads in (1, 2):
            theirs = one[f"fft_seconds_{threads}"]
            times = [
                f"{ours:.2f} ({theirs / ours:.0f}×)"
                for ours in (one[f"assembly_{threads}"], one[f"fit_{threads}"])
            ]
            shell = f"{one['shell_seconds']:.1f} s, {one['peak_gb']:.2f} GB" * (threads == 2)
            size = f"{one['columns']} × {one['windows']:,}"
            rows.append(
                [label, size, str(threads), f"{theirs:.1f}", *times, shell, f"{one['difference']:.0e}"]
            )
    return Table(
        [
            "fit",
            "columns × windows",
            "threads",
            "FFT",
            "assembly",
            "whole fit",
            "new process, from file",
            "largest difference",
        ],
        rows,
    )


def floors(folder: Path) -> Table:
    rows = []
    runs = {label: read_json(folder / f"fft-{name}.json") for name, label in FITS.items()}
    record = read_json(folder / "streaming.json")[0]
    runs["1 GB record: the whole command, two threads"] = record | {"assembly_1": record["seconds"]}
    for label, one in runs.items():
        floor = one["floor"]
        arithmetic, memory = floor["arithmetic_seconds"], floor["memory_seconds"]
        rows.append(
            [
                label,
                f"{floor['gflop']:.1f} GFLOP at {floor['gflops']:.0f} GFLOP/s: {arithmetic:.3f} s",
                f"{floor['gigabytes']:.2f} GB at {floor['bandwidth']:.0f} GB/s: {memory:.3f} s",
                f"{one['assembly_1'] / max(arithmetic, memory):.1f}",
            ]
        )
    return Table(["fit", "arithmetic floor", "memory floor", "time / higher floor"], rows)


def against_pysindy(folder: Path) -> Table:
    rows, levels = [], []
    for name, run in read_json(folder / "pysindy.json").items():
        levels = sorted({fit["level"] for fit in run["fits"]})
        draws = [[fit for fit in run["fits"] if fit["level"] == level] for level in levels]
        scores = [f"{mean_of(fits, 'tpr'):.2f}, {mean_of(fits, 'error'):.1e}" for fits in draws]
        rows.append(
            [
                name,
                f"{statistics.median(fit['seconds'] for fit in run['fits']):.2f}",
                f"{run['peak_gb']:.1f}",
                *scores,
            ]
        )
    return Table(
        ["method", "seconds", "peak GB", *(f"TPR, E∞ at {level:.0%} noise" for level in levels)], rows
    )


def streaming(folder: Path) -> Table:
    runs = read_json(folder / "streaming.json")
    formats = {
        "gigabytes": ".1f", "windows": ",", "seconds": ".1f", "ratio": ".1f",
        "peak_gb": ".2f", "terms": "d", "error": ".0e",
    }  # fmt: skip
    for run in runs:
        run["ratio"] = run["seconds"] / runs[0]["seconds"]
    rows = [[format(run[key], spec) for key, spec in formats.items()] for run in runs]
    for row, run in zip(rows, runs, strict=True):
        before = run.get("released_seconds")
        row.append(
            f"{before:.1f} s ({before / run['seconds']:.1f}×), coefficient within {run['change']:.0e}"
            if before
            else ""
        )
    return Table(
        [
            "record (GB)",
            "windows",
            "seconds",
            "time ratio",
            "peak GB",
            "terms found",
            "E∞",
            f"release {RELEASE}",
        ],
        rows,
    )


def primitive(folder: Path) -> Table:
    one = read_json(folder / "primitive.json")
    rows = [
        ["read and decode the month", f"{one['read_seconds']:.1f} s"],
        [
            "--system primitive",
            f"{one['seconds']:.1f} s ({one['seconds'] / one['read_seconds']:.1f}× the reading), "
            f"{one['peak_gb']:.2f} GB",
        ],
        [
            "ten times the record",
            f"{one['longer_seconds']:.0f} s ({one['longer_seconds'] / one['seconds']:.1f}×), "
            f"{one['longer_peak_gb']:.2f} GB",
        ],
        ["on Dask, the largest change of a coefficient", f"{one['dask_difference']:.0e}"],
        [
            "five equations over the dearer of u and T alone, same windows",
            f"{one['five_seconds']:.1f} s / {one['alone_seconds']:.1f} s = "
            f"{one['five_seconds'] / one['alone_seconds']:.1f}",
        ],
    ]
    return Table(["measure", "result"], rows)


def main(folder: Path) -> str:
    start_up, ranks = read_json(folder / "start_up.json"), read_json(folder / "mpi_ranks.json")
    commands = [
        ["atmosindy --help", f"{start_up['help']:.2f}"],
        ["a fit of the ERA5 sample", f"{start_up['sample']:.2f}"],
        [
            "five days of Held–Suarez at T42, 16 layers",
            f"{read_json(folder / 'five_days.json')['seconds']:.1f}",
        ],
    ]
    tables = {
        "Seconds against FFT convolution of the same columns, with the speed-up.": against_fft(folder),
        "The floors of the assembly on one core.": floors(folder),
        "Against PySINDy on the barotropic data.": against_pysindy(folder),
        "From the shell.": Table(["command", "seconds"], commands),
        "Streaming a synthetic record.": streaming(folder),
        "A whole system on a synthetic month of 240 × 121 × 13 levels × 120 times.": primitive(folder),
        "Seconds for a short stretch of each Dedalus simulation, set-up included.": Table(
            ["simulation", "1 rank", "2 ranks"],
            [[name, *(f"{s:.1f}" for s in seconds)] for name, seconds in ranks.items()],
        ),
    }
    return "\n".join(
        [f"Measured on {hardware()}.\n", *(as_markdown(table, caption) for caption, table in tables.items())]
    )


if __name__ == "__main__":
    print(main(Path(sys.argv[1])), end="")
