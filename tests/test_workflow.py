"""The real Snakefile, on cases small enough for a test."""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import yaml

from atmosindy import integrate, load_equation
from atmosindy.experiments.trials.equations import EQUATIONS
from atmosindy.experiments.trials.names import EQUATION_NAMES
from atmosindy.experiments.workflow.configuration import read_yaml
from tests.flows import BURGERS, MOMENTUM, ROOT, atmosphere, save
from tests.stand_ins import SECRET, Bucket, Cds, Jhtdb, serving, write_store

pytestmark = pytest.mark.slow
NO_CASES = dict.fromkeys(read_yaml(ROOT / "config/config.yaml")["cases"])


def start(folder, config, *arguments):
    (folder / "config.yaml").write_text(yaml.safe_dump({"results": "out", **config}))
    command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "--cores", "2", *arguments]
    return subprocess.Popen(
        [*command, "--configfile", "config.yaml"],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )


def snakemake(folder, config, *arguments, succeeds=True):
    with start(folder, config, *arguments) as run:
        printed = run.communicate(timeout=600)[0]
    assert (run.returncode == 0) == succeeds, printed
    return printed


def stamps(folder):
    files = (path for path in (folder / "out").rglob("[!.]*") if path.is_file())
    names = {str(path.relative_to(folder / "out")): path.stat().st_mtime_ns for path in files}
    return {name: stamp for name, stamp in names.items() if not name.startswith(("logs", "timings"))}


def small_case(support=20):
    return {
        "source": {
            "kind": "barotropic",
            "size": 48,
            "time_step": 0.001,
            "interval": 0.025,
            "frames": 60,
            "seed": 0,
        },
        "fits": {
            "zeta": {"lhs": "dt(zeta)", "support": {"time": support}},
            "div": {"lhs": "dx(u)", "terms": "dy(v)"},
        },
    }


def test_reruns_touch_only_what_changed_and_a_killed_run_resumes(tmp_path):
    config, target = {"cases": NO_CASES | {"small": small_case()}}, "out/tables/fits-small.csv"
    (unbroken := tmp_path / "unbroken").mkdir()
    assert "div: dx(u) = -1 dy(v)" in snakemake(unbroken, config, target)
    before = stamps(unbroken)
    assert "Nothing to be done" in snakemake(unbroken, config, target)
    assert stamps(unbroken) == before

    (killed := tmp_path / "killed").mkdir()
    with start(killed, config, target) as run:
        while not list(killed.glob("out/small/.partial-*")):
            assert run.poll() is None
            time.sleep(0.01)
        os.killpg(run.pid, signal.SIGKILL)
    assert not (killed / "out/small/data.nc").exists()
    snakemake(killed, config, target)
    assert (killed / target).read_text() == (unbroken / target).read_text()

    snakemake(unbroken, {"cases": NO_CASES | {"small": small_case(support=15)}}, target)
    assert {name for name, stamp in stamps(unbroken).items() if stamp != before[name]} == {
        "small/fits/zeta.json",
        "small/fits/zeta.txt",
        "small/fits/zeta.residuals.nc",
        *(f"tables/fits-small.{suffix}" for suffix in ("md", "csv", "tex")),
    }


def test_a_users_own_case_gets_a_forecast_figures_and_reports(burgers, tmp_path):
    (folder := tmp_path / "mes données").mkdir()
    save(burgers, folder / "été 1.nc")
    case = {
        "label": "<b>$5 & 10%</b>",
        "files": "*.nc",
        "fits": {"u": {"lhs": "dt(u)", "frames": [0, 150]}},
        "forecasts": {"u": {"fits": "u"}},
    }
    (folder / "case.yaml").write_text(yaml.safe_dump({"cases": {"mine": case}}), encoding="utf-16")
    config = {"include": str(folder / "case.yaml")}
    assert "out/mine/report.html" in snakemake(tmp_path, config, "my_cases")
    assert load_equation(tmp_path / "out/mine/fits/u.json").coefficients == pytest.approx(BURGERS, rel=1e-5)
    page = (tmp_path / "out/mine/report.html").read_text()
    assert page.count("<img") == 3 and "&lt;b&gt;$5" in page
    snakemake(tmp_path, config, "my_cases", "--report", "snakemake.html")
    assert "forecast-mine-u" in (tmp_path / "snakemake.html").read_text()


def test_a_mistake_in_the_configuration_stops_the_run_without_a_traceback(tmp_path):
    printed = snakemake(tmp_path, {"cases": {"barotropic": {"source": {"sede": 1}}}}, succeeds=False)
    assert "Did you mean 'seed'" in printed and "Traceback" not in printed


def test_downloads_resume_and_reach_the_papers_tables_and_figures(tmp_path, monkeypatch):
    windows = {"support": {"longitude": 8, "latitude": 8}, "stride": {"longitude": 4, "latitude": 4}}
    era5 = {
        "source": {"days": ["2024-07-25", "2024-07-26"], "thin": 1},
        "fits": dict.fromkeys(["pv_paper", "u_paper", "v_paper"], windows)
        | dict.fromkeys(["zeta", "pv", "T"]),
    }
    stratified = {"source": {"size": 36, "tile": 18}, "defaults": {"stride": 2}}
    config = {
        "downloads": {"retries": 0, "retry_seconds": 0.01},
        "cases": NO_CASES | {"era5": era5, "stratified": stratified},
    }
    pieces = ["out/stratified/data.nc", *(f"out/era5/downloads/{day}.nc" for day in era5["source"]["days"])]
    items = [
        "tables/scorecard.csv",
        "tables/targets.csv",
        "figures/residuals.png",
        "figures/forecast-stratified-paper.png",
    ]
    with serving(Cds) as cds, serving(Jhtdb) as jhtdb:
        variables = {
            "CDSAPI_URL": cds.url,
            "CDSAPI_KEY": SECRET,
            "JHTDB_URL": jhtdb.url,
            "JHTDB_TOKEN": SECRET,
        }
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        cds.fault, cds.fault_for, jhtdb.fault, jhtdb.fault_for = "cost", "26", "down", (18, 18)
        printed = snakemake(tmp_path, config, *pieces, "--keep-going", succeeds=False)
        assert "exceeds the CDS cost limit" in printed and "JHTDB is failing" in printed

        cds.fault = jhtdb.fault = None
        jhtdb.asked.clear()
        printed += snakemake(tmp_path, config, *(f"out/{name}" for name in items))
        assert [request["day"] for request in cds.asked] == [["25"], ["26"]]
        assert len(jhtdb.asked) == 2  # the two variables of the one missing tile

    assert load_equation(tmp_path / "out/era5/fits/u.json").coefficients == pytest.approx(MOMENTUM, rel=0.01)
    theta = load_equation(tmp_path / "out/stratified/fits/theta.json")
    assert theta.coefficients == pytest.approx({"dx(theta)": -2, "dy(theta)": -1.5}, rel=1e-3)
    with (tmp_path / "out/tables/scorecard.csv").open() as file:
        verdicts = {row["verdict"] for row in csv.DictReader(file) if row["paper"]}
    assert verdicts == {"not comparable: not the paper's grid"}
    assert SECRET not in printed
    assert not [
        path for path in tmp_path.rglob("*") if path.is_file() and SECRET.encode() in path.read_bytes()
    ]


def modelled_day():
    """Hourly frames of our own model, which stand in for ERA5."""
    start = atmosphere(hours=24, levels=np.arange(100.0, 1000, 200))
    cosine = np.cos(np.radians(start.latitude))
    start = start[["u", "v", "T"]].assign(
        u=start.u * cosine**2 / 3, v=start.v * cosine**2, T=(start["T"] - 220) * cosine**2 + 220
    )
    model = load_equation(ROOT / "config/held-suarez.json")
    day = integrate(model, start, free=True, lead="23h", truncation=10, layers=5, lower_boundary="rigid")
    return day.fields[["u", "v", "T", "Phi"]]


def test_the_weatherbench_experiment_reads_its_store_by_address(tmp_path, monkeypatch):
    (case,) = read_yaml(ROOT / "config/weatherbench.yaml")["cases"].values()
    write_store(tmp_path / case["files"][0].removeprefix("gs://"), "weatherbench", modelled_day())
    case["fits"]["model"]["time"] = "2020-01-01T00/2020-01-01T15"
    case["outlooks"]["free"] |= {
        "time": "2020-01-01T16/",
        "starts": [0],
        "lead": "6h",
        "truncation": 10,
        "layers": 5,
    }
    with serving(Bucket) as bucket:
        bucket.root = tmp_path
        monkeypatch.setenv("STORAGE_EMULATOR_HOST", bucket.url)
        snakemake(tmp_path, {"cases": NO_CASES | {"mine": case}}, "out/mine/report.html")
    system = load_equation(tmp_path / "out/mine/fits/model.json")
    # The exact flow of test_cloud.py gives every term to 0.2%, but it obeys only the u equation and so cannot
    # be forecast. This stand-in is a run at T10 on five layers, which its own truncation bends by a few per
    # cent.
    for name in ("advect(u)", "f*v", "dx(Phi)"):
        assert system["dt(u)"].coefficients[name] == pytest.approx(MOMENTUM[name], rel=0.1)
    scores = json.loads((tmp_path / "out/mine/outlooks/free/discovered-0.json").read_text())["headlines"]
    assert scores["V500"]["rmse"][-1] < 0.5 * scores["V500"]["persistence"][-1]
    assert "image/gif" in (tmp_path / "out/mine/report.html").read_text()


def test_the_console_keeps_the_chatter_in_a_log_and_shows_a_failing_jobs_error(burgers, tmp_path):
    case = {"files": str(save(burgers, tmp_path / "u.nc")), "fits": {"u": {"lhs": "dt(w)"}}}
    (tmp_path / "config.yaml").write_text(
        yaml.safe_dump({"results": "out", "cases": NO_CASES | {"mine": case}})
    )
    inner = [
        sys.executable,
        "-m",
        "snakemake",
        "-s",
        ROOT / "Snakefile",
        "-c1",
        "out/mine/fits/u.json",
        "--configfile",
        "config.yaml",
    ]
    run = subprocess.run(
        [sys.executable, "-m", "atmosindy.experiments.workflow.console", "run.log", *inner],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert run.returncode and "unknown field 'w'" in run.stderr and len(run.stderr.splitlines()) < 6
    assert "Building DAG" in (tmp_path / "run.log").read_text()


def test_another_project_uses_the_workflow_as_a_module(tmp_path, burgers):
    save(burgers, tmp_path / "waves.nc")
    manual = (ROOT / "docs/configuration.md").read_text()
    snakefile = re.search(r"```python\n(configfile:.*?)```", manual, re.DOTALL)[1]
    (tmp_path / "Snakefile").write_text(snakefile.replace("atmosindy/workflow", f"{ROOT}/workflow"))
    case = {"files": ["waves.nc"], "fits": {"u": {"lhs": "dt(u)"}}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"results": "out", "cases": {"mine": case}}))
    command = [sys.executable, "-m", "snakemake", "--cores", "2"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert load_equation(tmp_path / "out/mine/fits/u.json").coefficients == pytest.approx(BURGERS, rel=1e-3)
    assert (tmp_path / "out/mine/report.html").exists() and not (tmp_path / "out/spherical").exists()

    (tmp_path / "config.yaml").write_text("{}")
    run = subprocess.run([*command, "-n", "atmosindy_all"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and "results/paper/barotropic/data.nc" in run.stdout


def test_a_module_from_git_runs_a_case(tmp_path, burgers):
    repository, project = tmp_path / "repository", tmp_path / "project"
    for folder in ("src", "workflow", "config"):
        shutil.copytree(
            ROOT / folder, repository / folder, symlinks=True, ignore=shutil.ignore_patterns("*.pyc")
        )
    git = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in ("init", "add .", "commit -m all", "tag v1"):
        subprocess.run([*git, *step.split()], check=True, capture_output=True)
    shutil.rmtree(repository / "src")  # Only what was committed may be used.
    project.mkdir()
    save(burgers, project / "waves.nc")
    source = f"gitfile({str(repository)!r}, path='workflow/Snakefile', tag='v1')"
    (project / "Snakefile").write_text(
        f"configfile: 'config.yaml'\nmodule atmosindy:\n    snakefile: {source}\n    config: config\n"
        "use rule * from atmosindy\n"
    )
    case = {"files": ["waves.nc"], "fits": {"u": {"lhs": "dt(u)"}}}
    (project / "config.yaml").write_text(yaml.safe_dump({"results": "out", "cases": {"mine": case}}))
    command = [sys.executable, "-m", "snakemake", "out/mine/fits/u.json", "--cores", "1"]
    run = subprocess.run(command, cwd=project, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert load_equation(project / "out/mine/fits/u.json").coefficients == pytest.approx(BURGERS, rel=1e-3)


def test_planning_needs_only_snakemake_s_own_packages(tmp_path):
    program = (
        "import sys; from snakemake.cli import main;"  # An executor's plug-in may load pandas itself.
        "sys.modules.update(dict.fromkeys(['numpy', 'pandas', 'xarray', 'scipy', 'matplotlib'])); main()"
    )
    arguments = [
        "-s",
        ROOT / "workflow/Snakefile",
        "-n",
        "all",
        "trials",
        "weather",
        "climates",
        "closures",
        "geophysical",
        "benchmarks",
    ]
    run = subprocess.run(
        [sys.executable, "-c", program, *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert sorted(EQUATIONS) == sorted(EQUATION_NAMES)


def test_the_conda_environments_pin_what_the_virtual_one_does():
    pinned = set((ROOT / "envs/requirements.txt").read_text().split())
    for path in (ROOT / "workflow/envs").glob("*.yaml"):
        packages = yaml.safe_load(path.read_text())["dependencies"][-1]["pip"]
        assert all("==" in package for package in packages)
        assert path.stem == "pyqg" or set(packages) <= pinned
