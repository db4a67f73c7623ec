"""Results on disk: CSV, NetCDF, and files that are whole or untouched."""

import csv
import errno
import io
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray

import symepi
from symepi.formats import atomic
from symepi.formats.atomic import atomic_path, write_text
from symepi.formats.results import text_cell, write_csv, write_result


@pytest.fixture
def dataset():
    return xarray.Dataset(
        {
            "β": (("run", "time"), [[0.1, 1 / 3], [np.nan, -2e-300]]),
            "int": (("run", "time", "âge"), np.arange(8).reshape(2, 2, 2) + 8 * 10**9),
        },
        {"run": [0, 1], "time": [0, 0.5], "âge": ["子", "a,b"], "k": ("run", [0.25, 2])},
        {"seed": 2**64 - 1, "name": "Épidémie β", "rtol": 1e-8, "step": None, "set": {"a": 1}},
    )


@pytest.fixture(params=["nameless", "named"])
def scratch(request, monkeypatch):
    if request.param == "named":
        monkeypatch.setattr(atomic, "_nameless_file", lambda folder: None)


def rows_of(dataset):
    stream = io.StringIO()
    write_csv(dataset, stream)
    return list(csv.reader(io.StringIO(stream.getvalue())))


def test_csv_has_a_row_a_run_and_time(dataset):
    assert rows_of(dataset) == [
        ["run", "time", "k", "β", "int[子]", "int[a,b]"],
        ["0", "0", "0.25", "0.1", "8000000000", "8000000001"],
        ["0", "0.5", "0.25", "0.3333333333333333", "8000000002", "8000000003"],
        ["1", "0", "2", "nan", "8000000004", "8000000005"],
        ["1", "0.5", "2", "-2e-300", "8000000006", "8000000007"],
    ]


def test_bounds_get_a_column_each():
    bounds = xarray.Dataset(
        {"I": (("time", "bound"), [[1, 2]])}, {"time": [0], "bound": ["lower", "upper"]}
    )
    assert rows_of(bounds) == [["time", "I_lower", "I_upper"], ["0", "1", "2"]]


@pytest.mark.parametrize("text", ["=1+1", "+x", "-x", "@x", " =x", "S[a;=1+1]", "a\t@b", "a\n=b"])
def test_no_cell_is_a_formula(text):
    for delimiter in ",;\t":
        for row in csv.reader(io.StringIO(f"time,{text_cell(text)}"), delimiter=delimiter):
            assert not any(cell.strip().startswith(tuple("=+-@")) for cell in row)


def test_netcdf_keeps_names_counts_and_the_seed(dataset, tmp_path):
    write_result(dataset, tmp_path / "out.nc")
    with xarray.open_dataset(tmp_path / "out.nc", engine="scipy") as read:
        names = {v.attrs.get("long_name", name): name for name, v in read.variables.items()}
        for name, variable in dataset.variables.items():
            np.testing.assert_array_equal(read[names[name]].values, variable.values)
        assert int(read.attrs["seed"]) == 2**64 - 1
        assert (read.attrs["name"], read.attrs["rtol"]) == ("Épidémie β", 1e-8)


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(errno.ENOSPC, "No space"), symepi.SymepiError), (KeyboardInterrupt(),) * 2],
)
def test_a_failed_write_leaves_the_earlier_file(tmp_path, scratch, fault, raised):
    path = tmp_path / "out.csv"
    path.write_text("earlier")
    expected = raised if isinstance(raised, type) else type(raised)
    with pytest.raises(expected), atomic_path(path) as temporary:
        temporary.write_text("half")
        assert path.read_text() == "earlier"
        raise fault
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "earlier"


def test_a_killed_write_leaves_nothing_for_long(tmp_path, monkeypatch):
    path = tmp_path / "out.csv"
    path.write_text("earlier")
    program = (
        "import os, sys; from symepi.formats import atomic\n"
        "if sys.argv[2:]: atomic._nameless_file = lambda folder: None\n"
        "with atomic.atomic_path(sys.argv[1]) as new:\n"
        "    new.write_text('half'); os.kill(os.getpid(), 9)"
    )
    if (descriptor := atomic._nameless_file(tmp_path)) is not None:
        os.close(descriptor)
        assert subprocess.run([sys.executable, "-c", program, path]).returncode == -9
        assert list(tmp_path.iterdir()) == [path]
    assert subprocess.run([sys.executable, "-c", program, path, "named"]).returncode == -9
    assert path.read_text() == "earlier"
    (partial,) = set(tmp_path.iterdir()) - {path}
    monkeypatch.setattr(atomic, "_nameless_file", lambda folder: None)
    write_text(path, "later")
    assert partial.exists(), "its writer may still be at work"
    os.utime(partial, (0, 0))
    write_text(path, "later")
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "later"


def test_links_and_permissions_survive(tmp_path, scratch):
    file, link = tmp_path / "file", tmp_path / "link"
    file.touch(0o600)
    link.symlink_to(file)
    write_text(link, "β")
    assert link.is_symlink() and file.read_bytes() == "β".encode()
    assert file.stat().st_mode & 0o777 == 0o600


def test_a_pipe_is_written_to_not_replaced(tmp_path, scratch):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_text(tmp_path / "pipe", "text")
    assert os.read(reader, 10) == b"text"
    os.close(reader)


def test_a_bad_path_is_bad_input(tmp_path):
    with pytest.raises(symepi.ModelError, match="does not exist"):
        write_text(tmp_path / "absent" / "out.csv", "")
    with pytest.raises(symepi.ModelError, match="is a folder"):
        write_text(tmp_path, "")
