"""MATLAB, .npz, plain HDF5 and CSV."""

import pickle

import h5py
import numpy as np
import pytest
import scipy.io

from atmosindy import InputError, discover, open_fields
from tests.flows import circle, drifting

FLOW = drifting({"t": np.linspace(0, 2, 20), "y": circle(24), "x": circle(28)}, [0.5, -1])
ARRAYS = {"q": FLOW.q.values.transpose(2, 0, 1), **{name: FLOW[name].values for name in "tyx"}}


def mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({name: np.atleast_2d(values).T for name, values in arrays.items()})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(
            {f"{'fields' if values.ndim > 1 else 'grid'}/{name}": values for name, values in arrays.items()}
        )


def npz(path, arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


def mat5(path, arrays):
    scipy.io.savemat(path, arrays | {"q": arrays["q"] + 1e-12j, "note": "text", "nu": 0.1}, appendmat=False)


@pytest.mark.parametrize("write", [mat5, mat73, hdf5, npz])
def test_vectors_are_matched_to_axes_by_length(tmp_path, write):
    write(tmp_path / "data", ARRAYS)
    assert discover(tmp_path / "data", "dt(q)").coefficients == pytest.approx(
        {"dx(q)": 1, "dy(q)": -0.5}, rel=1e-2
    )


def test_equal_lengths_are_a_question_unless_a_mesh_settles_it(tmp_path):
    square = FLOW.isel(x=slice(24))
    arrays = {name: square[name].values for name in "qtyx"}
    npz(tmp_path / "data", arrays)
    with pytest.raises(InputError, match="same length.*axes="):
        open_fields(tmp_path / "data")
    assert open_fields(tmp_path / "data", axes=["t", "y", "x"]).q.equals(square.q)
    npz(
        tmp_path / "mesh",
        arrays | dict(zip("tyx", np.meshgrid(square.t, square.y, square.x, indexing="ij"), strict=True)),
    )
    assert open_fields(tmp_path / "mesh").q.equals(square.q)


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(tmp_path):
    marker = Marker(tmp_path / "ran")
    npz(tmp_path / "objects", {"q": np.array([marker])})
    (tmp_path / "pickle").write_bytes(pickle.dumps(marker))
    for name in ("objects", "pickle"):
        with pytest.raises(InputError, match="never read"):
            open_fields(tmp_path / name)
    assert not marker.path.exists()


@pytest.mark.parametrize(
    ("encoding", "options", "title"),
    [
        ("utf-8", {}, ""),
        ("utf-8-sig", {"sep": ";", "decimal": ","}, "sep=;\n"),
        ("utf-16", {"sep": "\t", "lineterminator": "\r\n"}, "Données, run 3\n\n"),
        ("cp1252", {"decimal": ",", "header": ["T", "Y", "X", "q (°C)"]}, "Mesures à 2 m,,,\n"),
        ("utf-8", {"sep": " "}, "# comment\n# "),
    ],
)
def test_a_long_table_in_any_dialect(tmp_path, encoding, options, title):
    small = FLOW.isel(t=slice(5), y=slice(4), x=slice(6))
    rows = small.to_dataframe().reset_index().sample(frac=1, random_state=0)
    (tmp_path / "q.csv").write_bytes((title + rows.to_csv(index=False, **options)).encode(encoding))
    read = open_fields(tmp_path / "q.csv").q
    assert np.allclose(
        read.rename({name: name.lower() for name in read.dims}).transpose("t", "y", "x"), small.q
    )


@pytest.mark.parametrize("units", ["s,km,m/s", "[s],[km],[m/s]", "-,km,m/s"])
def test_units_in_a_second_row(tmp_path, units):
    (tmp_path / "q.csv").write_text(f"t,x,q\n{units}\n0,0,1\n0,1,2\n1,0,3\n1,1,4\n")
    read = open_fields(tmp_path / "q.csv")
    assert (read.x.units, read.q.units, read.q.values.tolist()) == ("km", "m/s", [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0,1\n0,1,2\n1,0,3\n1,1,4\n", "no heading"),
        ("t,x,q\n0,0,1\n0,1,2\n1,0,3\n1,1,4\n1,1,5\n", "the same t, x"),
        ("t,x,q\n0,0,1\n0,1,2\n1,0,3\n1,1,4x\n", "'4x', which is no number"),
        ("time,x,q\n01/02/2020,0,1\n01/02/2020,1,2\n02/02/2020,0,3\n02/02/2020,1,4\n", "day or month first"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    (tmp_path / "q.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        open_fields(tmp_path / "q.csv")
