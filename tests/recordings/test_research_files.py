"""Structs, HDF5, Octave's text, and complex values in two parts: as recordings and as a cell's tables."""

import sys
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from scipy.io import savemat

from receiver import Cell, InputError
from receiver.recordings import open_recording
from receiver.tables import open_array, read_table
from tests.recordings.writers import M, T, cell_of, counts, read_frames, save_mat73

FRAMES = counts(9, T, M)
SAMPLES = FRAMES.reshape(-1, M)
PAIRS = np.stack([SAMPLES.real, SAMPLES.imag], axis=-1)


def save_hdf5(path, variables, **options):
    with h5py.File(path, "w", **options) as file:
        for name, array in variables.items():
            file[name] = array


def records(names, kind="i2"):
    return np.rec.fromarrays([SAMPLES.real.astype(kind), SAMPLES.imag.astype(kind)], names=names)


def octave_text(name, value):
    if isinstance(value, dict):
        head = f"# name: {name}\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n"
        return head + "".join(octave_text(*field) for field in value.items())
    if isinstance(value, str):
        return f"# name: {name}\n# type: string\n# elements: 1\n# length: {len(value)}\n{value}\n\n\n"
    if np.ndim(value) == 0:
        return f"# name: {name}\n# type: scalar\n{value}\n\n\n"
    is_complex = np.iscomplexobj(value)
    head = f"# name: {name}\n# type: {'complex ' * is_complex}matrix\n"
    if value.ndim == 2:
        head, rows = head + f"# rows: {len(value)}\n# columns: {value.shape[1]}\n", value
    else:
        head, rows = (
            head + f"# ndims: 3\n {' '.join(map(str, value.shape))}\n",
            value.reshape(-1, 1, order="F"),
        )
    lines = ("".join(f" ({z.real:g},{z.imag:g})" if is_complex else f" {z:g}" for z in row) for row in rows)
    return head + "\n".join(lines) + "\n\n\n"


def save_octave(path, variables):
    path.write_text("# Created by Octave 8.4.0\n" + "".join(octave_text(*one) for one in variables.items()))


def save_compressed(path, variables):
    savemat(path, variables, do_compression=True)


def save_npz(path, variables):
    np.savez(path, **variables)


SETUP = {"note": "north", "fs": 1e6}
NESTED = {"rx": {**SETUP, "raw": {"iq": SAMPLES}, "gain": 2.0}, "fs": 1e6}
FILES = {
    "struct.mat": (savemat, NESTED, "rx.raw.iq"),
    "compressed.mat": (save_compressed, NESTED, "rx.raw.iq"),
    "v73.mat": (save_mat73, {"rx/iq": SAMPLES, "fs": np.ones((1, 1))}, "rx.iq"),
    "octave.mat": (save_octave, {"setup": SETUP, **NESTED}, "rx.raw.iq"),
    "stack.txt": (save_octave, {"setup": SETUP, "y": FRAMES.transpose(1, 2, 0)}, "y"),
    "settings.mat": (savemat, {"y": SAMPLES, "setup": {"H": counts(30, M)}}, "y"),
    "parts.mat": (savemat, {"I": SAMPLES.real, "Q": SAMPLES.imag, "fs": 1e6}, "I,Q"),
    "fields.mat": (save_compressed, {"rx": {"yIm": SAMPLES.imag, "yRe": SAMPLES.real}}, "rx.yRe,rx.yIm"),
    "pairs.mat": (savemat, {"y": PAIRS.astype("i2"), "fs": 1e6}, "y"),
    "parts.npz": (save_npz, {"rx_real": SAMPLES.real, "rx_imag": SAMPLES.imag}, "rx_real,rx_imag"),
    "records.npz": (save_npz, {"y": records("re,im")}, "y"),
    "plain.h5": (save_hdf5, {"data/iq": SAMPLES, "data/time": np.arange(54.0), "note": "x"}, "data/iq"),
    "hdf5.dat": (lambda *given: save_hdf5(*given, userblock_size=1024), {"iq": FRAMES}, "iq"),
    "records.h5": (save_hdf5, {"rf_data": records("r,i")}, "rf_data"),
    "pairs.hdf5": (save_hdf5, {"X": PAIRS.reshape(9, T, M, 2)}, "X"),
}


@pytest.mark.parametrize("name", FILES)
def test_the_samples_are_found_and_their_variable_is_stated(tmp_path, name, caplog):
    save, variables, variable = FILES[name]
    save(path := tmp_path / name, variables)
    assert np.array_equal(read_frames(path), FRAMES)
    assert np.array_equal(read_frames(path, variable=variable), FRAMES)
    with open_recording(path, cell_of()) as recording:
        assert f"variable {variable!r}" in recording.description
    assert not caplog.records


@pytest.mark.parametrize(
    "name", [name for name in FILES if name not in ("stack.txt", "hdf5.dat", "pairs.hdf5")]
)
def test_a_table_of_a_cell_is_read_in_the_same_ways(tmp_path, name):
    save, variables, variable = FILES[name]
    save(tmp_path / name, variables)
    assert np.array_equal(read_table(tmp_path, f"{name}:{variable}", "preambles", lambda _: None), SAMPLES)


def test_fields_named_like_the_keys_of_a_cell_need_no_naming(tmp_path):
    savemat(
        tmp_path / "site.mat", {"fs": 1e6, "site": {"preambles": SAMPLES, "rx_power": np.arange(1.0, 55)}}
    )
    (tmp_path / "cell.toml").write_text(
        'antennas = 2\nmax_delay = 0\npreambles = "site.mat"\nrx_power = "site.mat"'
    )
    cell = Cell.load(tmp_path / "cell.toml")
    assert np.array_equal(cell.preambles, SAMPLES) and cell.rx_power.tolist() == list(range(1, 55))


def test_a_small_variable_is_not_taken_for_the_samples_in_a_struct(tmp_path):
    savemat(path := tmp_path / "r.mat", {"rx": {"iq": SAMPLES}, "H": counts(30, M)})
    with pytest.raises(InputError, match=r"'rx.iq' \(54, 4\), 'H' \(30, 4\): choose one with --variable"):
        read_frames(path)
    assert np.array_equal(read_frames(path, variable="/rx/iq"), FRAMES)


def test_members_of_struct_and_cell_arrays(tmp_path):
    runs, cells = np.empty(2, [("iq", object)]), np.empty(2, object)
    runs["iq"][0], runs["iq"][1], cells[0], cells[1] = 2 * SAMPLES, SAMPLES, "text", SAMPLES
    save_compressed(path := tmp_path / "r.mat", {"runs": runs, "cells": cells})
    for variable in ("runs(2).iq", "cells{2}"):
        assert np.array_equal(read_frames(path, variable=variable), FRAMES)


def test_structs_written_by_matlab_read_as_scipy_reads_them():
    paths = list((Path(scipy.io.matlab.__file__).parent / "tests" / "data").glob("teststruct_[67]*.mat"))
    if not paths:
        pytest.skip("this scipy comes without its test files")
    for path in paths:
        with ExitStack() as stack:
            array = open_array(path, stack, "teststruct.complexfield", lambda *_: True, "")
            assert np.array_equal(
                array.read(0, 0, 1), scipy.io.loadmat(path)["teststruct"]["complexfield"][0, 0]
            )


def test_any_two_variables_can_be_named_as_the_parts(tmp_path):
    np.savez(path := tmp_path / "r.npz", a=SAMPLES.real, b=SAMPLES.imag, c=SAMPLES)
    assert np.array_equal(read_frames(path, variable="a,b"), FRAMES)
    with pytest.raises(InputError, match="must be real and of one shape"):
        read_frames(path, variable="a,c")


@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_a_last_axis_of_two_is_i_and_q(tmp_path, antennas, caplog):
    for array in (PAIRS[:, :antennas].squeeze(), PAIRS[:, :antennas].reshape(9, T, antennas, 2)):
        np.save(tmp_path / "r.npy", array)
        assert np.array_equal(read_frames(tmp_path / "r.npy", cell_of(antennas)), FRAMES[..., :antennas])
    assert not caplog.records


def test_another_axis_of_parts_must_be_named(tmp_path):
    np.save(path := tmp_path / "r.npy", PAIRS.reshape(9, T, M, 2).transpose(0, 3, 1, 2))
    with pytest.raises(InputError, match="name it iq in --axes"):
        read_frames(path)
    assert np.array_equal(read_frames(path, axes="frames,iq,samples,antennas"), FRAMES)


def test_octave_text_that_is_cut_off_says_so(tmp_path):
    (tmp_path / "r.txt").write_text(octave_text("y", SAMPLES)[:-40])
    with pytest.raises(InputError, match="where its header announces 432"):
        read_frames(tmp_path / "r.txt")


def test_a_broken_h5py_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    save_mat73(tmp_path / "r.mat", {"y": SAMPLES})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"r\.mat: HDF5 needs h5py"):
        read_frames(tmp_path / "r.mat")


def test_links_and_loops_in_hdf5_are_not_followed(tmp_path):
    save_hdf5(tmp_path / "other.h5", {"y": 2 * SAMPLES})
    with h5py.File(tmp_path / "r.h5", "w") as file:
        file["group/y"], file["outside"] = SAMPLES, h5py.ExternalLink("other.h5", "y")
        file["group/loop"] = file["group"]
    assert np.array_equal(read_frames(tmp_path / "r.h5"), FRAMES)
