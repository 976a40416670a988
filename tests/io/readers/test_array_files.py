import io
import struct
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io.matlab import MatlabObject
from scipy.sparse import coo_array, csc_array

from certune import limits
from certune.errors import InputError
from certune.io.readers.array_files import read_workspace
from certune.io.readers.workspace import Object

A = np.array([[1.0, 0, 3], [0, -5, 6]])


def saved(form, **variables):
    file = io.BytesIO()
    if form == "npz":
        np.savez_compressed(file, **variables)
    else:
        version = "4" if form == "v4" else "5"
        scipy.io.savemat(file, variables, format=version, do_compression=form == "v7")
    # The header's date would make the fuzzed bytes differ from run to run.
    return b" " * 116 + file.getvalue()[116:] if form in ("v5", "v7") else file.getvalue()


@pytest.fixture
def read(tmp_path):
    def save_and_read(data):
        (tmp_path / "plant").write_bytes(data)
        return read_workspace(tmp_path / "plant")

    return save_and_read


def assert_same(arrays, **expected):
    assert arrays.keys() == expected.keys()
    for name, array in expected.items():
        assert arrays[name].shape == np.shape(array)
        np.testing.assert_array_equal(arrays[name], array)


@pytest.mark.parametrize("form", ["npz", "v4", "v5", "v7"])
def test_numeric_variables(read, form):
    data = saved(form, A=A, B=A.T, C=A.astype("i2"), D=A > 0, E=A.astype(">f4"), Z=A * 1j + 2)
    assert_same(read(data), A=A, B=A.T, C=A, D=A > 0, E=A, Z=A * 1j + 2)
    assert read(saved(form, note="Größe")) == {"note": "Größe"}


@pytest.mark.parametrize("form", ["v4", "v5", "v7"])
def test_sparse(read, form):
    data = saved(form, A=csc_array(A), B=csc_array(A > 0), D=csc_array((2, 1)))
    assert_same(read(data), A=A, B=A > 0, D=[[0], [0]])


def test_dimensions_are_kept(read):
    stack, empty = np.arange(24).reshape(2, 3, 4), np.zeros((0, 2))
    assert_same(read(saved("npz", dt=0.1, v=[1, 2], A=stack)), dt=0.1, v=[1, 2], A=stack)
    assert_same(read(saved("v7", dt=0.1, A=stack, D=empty)), dt=[[0.1]], A=stack, D=empty)


def test_structs_and_cells(read):
    cells = np.array([["a", "b"], ["c", "d"]], dtype=object)
    structs = np.array([("e",), ("f",)], dtype=[("name", object)])
    old = MatlabObject(np.zeros((1, 1), [("a", "O")]), "polynom")
    assert read(saved("v7", outer={"inner": {"cells": cells}}, structs=structs, old=old)) == {
        "outer": {"inner": {"cells": ["a", "c", "b", "d"]}},
        "structs": [{"name": "e"}, {"name": "f"}],
        "old": Object("polynom"),
    }


@pytest.mark.parametrize("name", ["testsparse", "test3dmatrix", "testminus"])
@pytest.mark.parametrize("release", ["6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
def test_files_from_matlab_agree_with_scipy(name, release):
    path = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / f"{name}_{release}.mat"
    if not path.exists():
        pytest.skip("SciPy was installed without its test data")
    value = scipy.io.loadmat(path)[name]
    assert_same(read_workspace(path), **{name: value.toarray() if "sparse" in name else value})


def zipped(contents, method=zipfile.ZIP_STORED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        archive.writestr("A.npy", contents)
    return file.getvalue()


def npy_claiming(shape):
    file = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue() + A.tobytes()


def compressed(data):
    packed = zlib.compress(data)
    return saved("v5") + struct.pack("<II", 15, len(packed)) + packed


REFUSALS = {
    "huge sparse v4": (saved("v4", A=coo_array((10**6, 10**6))), "above the limit"),
    "huge sparse v7": (saved("v7", A=csc_array((10**9, 2))), "above the limit"),
    "huge npy": (zipped(npy_claiming((10**6, 10**6))), "above the limit"),
    "huge and empty": (zipped(npy_claiming((0, 10**12))), "above the limit"),
    "short npy": (zipped(npy_claiming((3, 3))), "damaged"),
    "long npy": (zipped(npy_claiming((2, 2))), "damaged"),
    "negative npy": (zipped(npy_claiming((-1, 2))), "damaged"),
    "bzip2": (zipped(npy_claiming((2, 3)), zipfile.ZIP_BZIP2), "not packed as NumPy"),
    "huge compressed": (compressed(struct.pack("<II", 14, 2**31)), "above the limit"),
    "long compressed": (compressed(struct.pack("<II", 14, 8) + bytes(10**5)), "wrong length"),
    "cut short": (saved("v5", A=A)[:-8], "damaged"),
    "text": (b"# Created by Octave", "save -v7"),
    "empty": (b"", "not a .npz"),
}


@pytest.mark.parametrize(("data", "cause"), REFUSALS.values(), ids=REFUSALS)
def test_refusals(read, data, cause):
    with pytest.raises(InputError, match=f"plant: .*{cause}"):
        read(data)


@pytest.mark.parametrize("form", ["npz", "v7"])
def test_the_limit_is_on_the_unpacked_total(read, monkeypatch, form):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    zeros = np.zeros((100, 100))
    assert_same(read(saved(form, A=zeros)), A=zeros)
    with pytest.raises(InputError, match="once unpacked"):
        read(saved(form, A=zeros, B=zeros))


def test_a_pickle_is_never_run(read, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    assert read(saved("npz", extra=np.array([Trap()]))) == {"extra": Object("pickle")}
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("form", ["npz", "v4", "v5", "v7"])
def test_damage_gives_arrays_or_a_refusal(read, monkeypatch, form):
    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    extra = {"npz": {}, "v4": {"B": csc_array(A)}}.get(form, {"s": {"B": csc_array(A)}})
    original = saved(form, A=A, **extra)
    positions = st.integers(0 if form in ("npz", "v4") else 124, len(original) - 1)

    @settings(derandomize=True, deadline=None, max_examples=120)
    @given(st.dictionaries(positions, st.integers(0, 255), min_size=1, max_size=3))
    def check(damage):
        data = bytes(damage.get(position, byte) for position, byte in enumerate(original))
        with suppress(InputError):
            assert isinstance(read(data), dict)

    check()
