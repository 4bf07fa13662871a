"""Other tools' containers: written by those tools where we have them, else as their specifications say."""

import io
import json
import pickle
import tarfile
import wave
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pmt
import pytest
import scipy.io
import sigmf
from commands import denoised, estimate
from flowgraphs import run, source, tag
from gnuradio import blocks, gr
from truth import SPACING_HZ, random_frames, uniform

from gr_mhomp import Estimator

pytestmark = pytest.mark.usefixtures("scratch_folder")

GEOMETRY = uniform(3, 2, 32)
FRAMES = random_frames(GEOMETRY, 5)
CHANNELS = Estimator(GEOMETRY).estimate_batch(FRAMES).channels
SIZES = f"--n-rx 3 --n-tx 2 --n-pilots 32 --pilot-spacing-hz {SPACING_HZ}"
DATA = FRAMES.tobytes()


def metadata(captures=({},), **fields):
    fields = {"core:datatype": "cf32_le", "core:version": "1.2.0"} | {
        f"core:{key}": value for key, value in fields.items()
    }
    listed = [{"core:sample_start": 0} | {f"core:{key}": value for key, value in each.items()} for each in captures]
    return json.dumps({"global": fields, "captures": listed, "annotations": []}).encode()


def files(**contents):
    def write():
        for name, content in contents.items():
            Path(name).write_bytes(content)

    return write


def tar(name, members, mode="w"):
    def write():
        with tarfile.open(name, mode) as archive:
            for member, content in members.items():
                info = tarfile.TarInfo(member)
                info.size = len(content)
                archive.addfile(info, io.BytesIO(content))

    return write


def by_the_sigmf_package(name):
    def write():
        files(**{"a.sigmf-data": DATA, "a.sigmf-meta": metadata()})()
        sigmf.fromfile("a.sigmf-meta").archive(name)

    return write


def meta_sink(segment_items, detached=False, tags=(), close=True, complex_samples=True):
    def write():
        top, extra = gr.top_block(), pmt.to_pmt({"note": "hello"})
        sink = blocks.file_meta_sink(
            8 * 32, "in.dat", 1e6, 1, blocks.GR_FILE_FLOAT, complex_samples, segment_items, extra, detached
        )
        sink.set_unbuffered(True)
        top.connect(source(FRAMES, tags), sink)
        run(top)
        unclosed = Path("in.dat").read_bytes()
        sink.close()
        if not close:
            Path("in.dat").write_bytes(unclosed)

    return write


def mat(**variables):
    return lambda: scipy.io.savemat("in.mat", variables)


def cells(*entries):
    result = np.empty(len(entries), object)
    for index, entry in enumerate(entries):
        result[index] = entry
    return result


def mat_73_with_cells_in_a_struct():
    with h5py.File("in.mat", "w", userblock_size=512) as file:
        entries = [
            file.create_dataset(
                f"#refs#/{index}", data=np.ascontiguousarray(frame.T).view([("real", "f4"), ("imag", "f4")])
            ).ref
            for index, frame in enumerate(FRAMES)
        ]
        file.create_dataset("log/csi", data=[entries], dtype=h5py.ref_dtype)
        file["log/rssi"] = [[1.0, 2.0]]
    with open("in.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


PAIR = {"a/a.sigmf-data": DATA, "a/a.sigmf-meta": metadata()}
TWO = PAIR | {"b/b.sigmf-data": DATA[::-1], "b/b.sigmf-meta": metadata(datatype="ci16_le")}
HEADERS = metadata([{"header_bytes": 44}, {"sample_start": 100, "header_bytes": 3}], dataset="a.bin", trailing_bytes=9)
HEADED = bytes(44) + DATA[:800] + b"two" + DATA[800:] + bytes(9)
COLLECTION = json.dumps(
    {"collection": {"core:streams": [{"name": "a", "hash": ""}, {"name": "b", "hash": ""}]}}
).encode()

READ = {
    "one of two in an archive": (tar("in.sigmf", TWO), "in.sigmf --recording a"),
    "an archive from a Mac": (tar("in.sigmf", PAIR | {"a/._a.sigmf-meta": b"\0\5"}), "in.sigmf"),
    "an archive with a header": (
        tar("in.sigmf", {"a.bin": bytes(44) + DATA, "a.sigmf-meta": metadata([{"header_bytes": 44}], dataset="a.bin")}),
        "in.sigmf",
    ),
    "an archive with headers": (tar("in.sigmf", {"a/a.bin": HEADED, "a/a.sigmf-meta": HEADERS}), "in.sigmf"),
    "compressed, with headers": (tar("in.sigmf.gz", {"a.bin": HEADED, "a.sigmf-meta": HEADERS}, "w:gz"), "in.sigmf.gz"),
    "compressed, unannounced": (tar("in.sigmf", PAIR, "w:bz2"), "in.sigmf"),
    **{
        f"the package's {end}": (by_the_sigmf_package(f"in.sigmf.{end}"), f"in.sigmf.{end}")
        for end in ("gz", "xz", "zip")
    },
    "headers between captures": (files(**{"a.bin": HEADED, "a.sigmf-meta": HEADERS}), "a.sigmf-meta"),
    "upper case": (files(**{"A.SIGMF-DATA": DATA, "A.SIGMF-META": metadata()}), "A.SIGMF-META"),
    "upper case, by its data": (files(**{"A.SIGMF-DATA": DATA, "A.Sigmf-Meta": metadata()}), "A.SIGMF-DATA"),
    "an upper-case archive": (tar("IN.SIGMF", PAIR), "IN.SIGMF"),
    "a collection": (
        files(**{"c.sigmf-collection": COLLECTION, "b.sigmf-data": DATA, "b.sigmf-meta": metadata()}),
        "c.sigmf-collection --recording b",
    ),
    "File Meta Sink": (meta_sink(10**6), "in.dat"),
    "File Meta Sink in segments": (meta_sink(7, tags=[tag(9, "rx_freq", pmt.from_double(1e9))]), "in.dat"),
    "File Meta Sink, detached": (meta_sink(7, detached=True), "in.dat"),
    "File Meta Sink, killed": (meta_sink(7, close=False), "in.dat"),
    "a struct": (mat(csi={"H": FRAMES, "rssi": [1, 2], "card": "text"}), "in.mat"),
    "a field": (mat(csi={"H": FRAMES, "G": FRAMES * 2}), "in.mat --variable csi.H"),
    "one of two structs": (mat(a={"H": FRAMES}, b={"H": FRAMES * 2}), "in.mat --variable a"),
    "a cell array": (mat(trace=cells(*FRAMES)), "in.mat"),
    "cells of structs, some empty": (
        mat(trace=cells(*({"csi": f, "agc": 30} for f in FRAMES), np.zeros((0, 0)))),
        "in.mat",
    ),
    "cells of columns": (mat(trace=cells(*FRAMES.reshape(5, -1, 1))), "in.mat"),
    "MATLAB 7.3": (mat_73_with_cells_in_a_struct, "in.mat"),
    "a column": (mat(H=FRAMES.reshape(-1, 1)), "in.mat"),
    "a row": (mat(H=FRAMES.reshape(1, -1)), "in.mat"),
    "MATLAB's own column": (
        mat(H=FRAMES.transpose(1, 2, 3, 0).reshape(-1, 1, order="F")),
        "in.mat --axes frame,pilot,tx,rx",
    ),
    "NumPy under another name": (lambda: (np.save("in.npy", FRAMES), Path("in.npy").rename("in.bin")), "in.bin"),
}


@pytest.mark.parametrize("name", READ)
def test_it_is_read(name):
    write, words = READ[name]
    write()
    np.testing.assert_array_equal(denoised(f"{words} {SIZES}"), CHANNELS)


def test_the_geometry_comes_from_the_chosen_recording_or_struct():
    def with_spacing(spacing_hz):
        return metadata().replace(b'"core:version"', b'"mhomp:pilot_spacing_hz": %d, "core:version"' % spacing_hz)

    tar("in.sigmf", TWO | {"a/a.sigmf-meta": with_spacing(1000), "b/b.sigmf-meta": with_spacing(2000)})()
    mat(csi={"H": FRAMES, "pilot_spacing_hz": 1000}, other={"pilot_spacing_hz": 2000})()
    for words in ("in.sigmf --recording a", "in.mat"):
        assert estimate(f"{words} --n-rx 3 --n-tx 2 --n-pilots 32 --channel out.npz") == 0
        assert set(np.diff(np.load("out.npz")["pilot_freqs_hz"])) == {1000}


def sound():
    with wave.open("in", "wb") as file:
        file.setparams((2, 2, 48000, 0, "NONE", ""))
        file.writeframes(DATA)


def zipped():
    with zipfile.ZipFile("in", "w") as archive:
        archive.writestr("pilots.bin", DATA)


TEXT = "CSI_DATA,AP,é,-73,11,[5 2 23 12 25 13 27 16]\r\n" * 200
REFUSED = {
    "choose one of its recordings (a/a, b/b) with --recording": (tar("in.sigmf", TWO), "in.sigmf"),
    "choose one of its recordings (a, b)": (files(**{"c.sigmf-collection": COLLECTION}), "c.sigmf-collection"),
    "a.sigmf-data, which belongs to it, is missing": (files(**{"a.sigmf-meta": metadata()}), "a.sigmf-meta"),
    "metadata only": (files(**{"a.sigmf-meta": metadata(metadata_only=True)}), "a.sigmf-meta"),
    "none of SigMF's": (files(**{"a.sigmf-meta": metadata(datatype="fc32"), "a.sigmf-data": DATA}), "a.sigmf-meta"),
    "neither a tar nor a zip": (files(**{"in.sigmf": DATA}), "in.sigmf"),
    "says that it is real-valued": (meta_sink(7, complex_samples=False), "in.dat"),
    "give the samples, in.dat": (meta_sink(7, detached=True), "in.dat.hdr"),
    "differ in shape (3x1x32, 3x2x32)": (mat(trace=cells(FRAMES[0], FRAMES[1, :, :1])), "in.mat"),
    "(csi.H, csi.G) with --variable": (mat(csi={"H": FRAMES, "G": FRAMES}), "in.mat"),
    "packet capture": (files(**{"in": bytes.fromhex("d4c3b2a102000400") + DATA}), "in"),
    "a packet capture;": (files(**{"in": bytes.fromhex("0a0d0d0a1c0000004d3c2b1a") + DATA}), "in"),
    "sound or IQ": (sound, "in"),
    "HDF5": (lambda: h5py.File("in", "w").close(), "in"),
    "pickle": (files(**{"in": pickle.dumps(FRAMES, 4)}), "in"),
    "unpack it": (tar("in", {"pilots.bin": DATA}, "w:gz"), "in"),
    "an archive": (tar("in", {"pilots.bin": DATA}), "in"),
    "compressed or": (zipped, "in"),
    **{
        "it is text; parse it, with numpy"[: 11 + index]: (files(**{"in.csv": TEXT.encode(encoding)}), "in.csv")
        for index, encoding in enumerate(["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32"])
    },
}


@pytest.mark.parametrize("cause", REFUSED)
def test_it_is_refused_by_name(cause, capsys):
    write, words = REFUSED[cause]
    write()
    assert estimate(f"{words} {SIZES}") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_a_column_of_unknown_size_is_not_taken_for_frames_of_one_pilot(capsys):
    mat(H=FRAMES[0, 0, 0, :, None])()
    assert estimate(f"in.mat --pilot-spacing-hz {SPACING_HZ}") == 1
    assert "column of 32 values" in capsys.readouterr().err
    assert denoised(f"in.mat --pilot-spacing-hz {SPACING_HZ} --n-pilots 32").shape == (1, 1, 1, 32)


def test_raw_samples_that_start_like_another_format_can_be_insisted_on():
    Path("in").write_bytes(b"RIFF" + DATA[4:])
    assert estimate(f"in {SIZES}") == 1
    np.testing.assert_array_equal(denoised(f"in {SIZES} --format raw")[1:], CHANNELS[1:])
