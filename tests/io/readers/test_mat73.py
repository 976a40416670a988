import sys
from contextlib import contextmanager

import h5py
import numpy as np
import pytest

from certune.errors import InputError
from certune.io.readers import mat73
from certune.io.readers.array_files import read_workspace

A = np.array([[1.0, 0, 3], [0, -5, 6]])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plant.mat"


@contextmanager
def mat_file(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        yield file


def marked(node, kind="double", **attributes):
    node.attrs.update(MATLAB_class=np.bytes_(kind), **attributes)
    return node


def store(group, name, array, kind="double", **attributes):
    marked(group.create_dataset(name, data=np.transpose(array)), kind, **attributes)


def store_sparse(group, name, height, **parts):
    marked(group.create_group(name), MATLAB_sparse=height).update(parts)


def test_every_kind_of_matrix(path):
    with mat_file(path) as file:
        store(file, "A", A)
        store(file, "file", (A > 0).astype("u1"), "logical")
        store(file, "D", np.array([0, 3], "u8"), MATLAB_empty=1)
        store(file, "note", np.array([[104, 105]], "u2"), "char")
        store_sparse(file, "B", 2, data=[1.0, -5, 3, 6], ir=[0, 1, 0, 1], jc=[0, 1, 2, 4])
        store_sparse(file, "zero", 2, jc=[0, 0])
        store(marked(file.create_group("plant"), "struct"), "C", A.astype("i4"), "int32")
        store(file, "Z", np.array([[(1, 2)]], [("real", "f8"), ("imag", "f8")]))
        file.create_group("#refs#")
    arrays = read_workspace(path)
    assert (arrays.pop("note"), arrays.pop("Z")) == ("hi", 1 + 2j)
    arrays |= arrays.pop("plant")
    expected = {"A": A, "B": A, "C": A, "D": np.zeros((0, 3)), "file": A > 0, "zero": [[0], [0]]}
    assert arrays.keys() == expected.keys()
    for name, array in expected.items():
        np.testing.assert_array_equal(1.0 * arrays[name], np.array(array, dtype=float), strict=True)


def test_a_refusal_reaches_the_parent(path):
    with mat_file(path) as file:
        file["A"] = A
    with pytest.raises(InputError, match=r"plant\.mat: '/A' was not saved by MATLAB"):
        read_workspace(path)


def add_cell_with_external_data(file):
    entry = marked(file.create_dataset("#refs#/a", (2,), "f8", external="other.bin"))
    marked(file.create_dataset("cells", data=[entry.ref], dtype=h5py.ref_dtype), "cell")


def add_virtual(file):
    layout = h5py.VirtualLayout((2,), "f8")
    layout[:] = h5py.VirtualSource("other.h5", "A", (2,))
    marked(file.create_virtual_dataset("A", layout))


@pytest.mark.parametrize(
    ("fill", "cause"),
    [
        (lambda file: file.update(A=h5py.ExternalLink("other.h5", "A")), "elsewhere"),
        (lambda file: file.update(A=h5py.SoftLink("/#refs#/a")), "elsewhere"),
        (lambda file: file.create_dataset("A", (2,), "f8", external="other.bin"), "elsewhere"),
        (add_virtual, "elsewhere"),
        (lambda file: file.update(A=A), "not saved by MATLAB"),
        (add_cell_with_external_data, "elsewhere"),
        (lambda file: marked(file.create_dataset("A", (10**6, 10**6), "f8")), "above the limit"),
        (lambda file: store_sparse(file, "A", 10**12, jc=[0, 0]), "above the limit"),
    ],
)
def test_refusals(path, fill, cause):
    with mat_file(path) as file:
        fill(file)
    with pytest.raises(InputError, match=cause):
        mat73.read_in_this_process(path.read_bytes())


def test_a_file_cut_short(path):
    with mat_file(path) as file:
        store(file, "A", A)
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(InputError, match="damaged"):
        read_workspace(path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell script")
@pytest.mark.parametrize(
    ("script", "seconds", "cause"),
    [("kill -KILL $$", 30, "crashed"), ("exec sleep 60", 0.1, "still reading")],
)
def test_a_child_that_dies_or_hangs(path, monkeypatch, script, seconds, cause):
    with mat_file(path) as file:
        store(file, "A", A)
    interpreter = path.with_name("python")
    interpreter.write_text(f"#!/bin/sh\n{script}\n")
    interpreter.chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(interpreter))
    monkeypatch.setattr(mat73, "_SECONDS", seconds)
    with pytest.raises(InputError, match=cause):
        read_workspace(path)
