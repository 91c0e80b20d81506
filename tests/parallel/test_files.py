"""Mapped arrays, array files and checkpoints."""

import os
import resource
import time
from functools import partial

import numpy as np
import psutil
import pytest

from hpcdsge.parallel import arrayfile, checkpoint, mapped
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.parallel.regions import Regions, Row
from hpcdsge.parallel.shared_files import ScratchFile


@pytest.mark.parametrize("shape", [(), (0, 3), (5000,), (3, 700), (1, 2, 900), (40, 9, 7)])
def test_pieces_are_small_and_cover_an_array_in_order(monkeypatch, shape):
    monkeypatch.setattr(mapped, "PIECE_BYTES", 4096)
    array = np.random.default_rng(0).random(shape[::-1]).T
    pieces = list(mapped.pieces(array))
    np.testing.assert_array_equal(np.concatenate([piece.ravel() for _, piece in pieces]), array.ravel())
    for corner, piece in pieces:
        assert piece.nbytes <= 4096
        box = tuple(slice(start, start + size) for start, size in zip(corner, piece.shape, strict=True))
        np.testing.assert_array_equal(array[box], piece)


def test_reading_a_mapped_array_through_does_not_hold_it(tmp_path):
    rows = np.ones((1000, 500))
    file = ScratchFile(tmp_path, 50 * rows.nbytes)
    for _ in range(50):
        os.write(file.fileno(), rows.data)
    array = mapped.from_scratch(file, 0, (50_000, 500), float)
    before = psutil.Process().memory_info().rss
    readings = [(piece.sum(), psutil.Process().memory_info().rss) for _, piece in mapped.pieces(array)]
    assert sum(total for total, _ in readings) == array.size
    assert max(resident for _, resident in readings) - before < array.nbytes / 4
    del file
    assert len(list(tmp_path.iterdir())) == 1
    del array
    assert list(tmp_path.iterdir()) == []


def test_a_result_may_have_more_arrays_than_the_usual_limit_of_open_files():
    def fill(start, stop, *outs):
        for number, out in enumerate(outs):
            out[:] = number

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    limit = psutil.Process().num_fds() * 2 + 20
    regions = Regions.after(0, 3, [Row()] * 2 * limit)
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limits[1]))
    try:
        sums = [sum(array) for array in regions.in_scratch(None, partial(LocalBackend(1).write, fill))]
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert sums == [3 * number for number in range(2 * limit)]


def test_threads_stop_writing_when_the_caller_is_interrupted():
    done, count = [], 1 << 22

    def fill(start, stop, out):
        if start == 0:
            raise KeyboardInterrupt
        done.append(start)
        time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt):
        LocalBackend(2).write(fill, ScratchFile(None, 0), Regions.after(0, count, [Row()], count // 2000))
    assert len(done) < 1000


def test_every_cut_and_every_changed_byte_of_an_array_file_is_found(tmp_path):
    path = tmp_path / "arrays"
    with arrayfile.writing(path) as writer:
        writer.notes = {"a": 1}
        writer.add(np.arange(8.0).reshape(4, 2))
    notes, (array,) = arrayfile.read(path, verify=True)
    assert notes == {"a": 1}
    assert array.rows(1, 3).tolist() == [[2, 3], [4, 5]]
    whole = path.read_bytes()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(arrayfile.DamagedFileError):
                arrayfile.read(path, verify=True)


def test_checkpoints(tmp_path):
    assert not checkpoint.is_due()
    assert checkpoint.load() is None
    path, pauses = tmp_path / "saved", []
    with checkpoint.saving_to(path, 3600, lambda: bool(pauses)):
        assert checkpoint.load() is None
        assert not checkpoint.is_due()
        pauses.append(True)
        assert checkpoint.is_due()
        with pytest.raises(checkpoint.PausedError):
            checkpoint.save({"iteration": 4}, value=np.arange(6.0))
        saved = checkpoint.load()
        assert saved.notes == {"iteration": 4}
        assert saved.arrays["value"].rows(4, 6).tolist() == [4, 5]
        path.write_bytes(path.read_bytes()[:-1])
        assert checkpoint.load() is None
