import io
import os
import pickle
import struct

import kaldi_native_io
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robust_fe import InputError
from robust_fe.kaldi import matrices
from robust_fe.kaldi.tables import load_matrix
from tests.support import REFERENCE, needs_shared

MATRIX = np.random.default_rng(0).normal(0, 10, (30, 5)).astype(np.float32)
WRITERS = [matrices.write_matrix, matrices.write_text, matrices.write_compressed]


def written(write, matrix=MATRIX):
    write(stream := io.BytesIO(), matrix)
    return stream.getvalue()


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("matrix", [MATRIX, MATRIX[:8], MATRIX[:1], 0 * MATRIX + 3], ids="abcd")
def test_kaldis_reader_and_ours_agree_on_what_we_write(tmp_path, write, matrix):
    (path := tmp_path / "a [1] [2].ark").write_bytes(b"key " + written(write, matrix))
    with kaldi_native_io.SequentialFloatMatrixReader(f"ark:{path}") as reader:
        (theirs,) = [value.copy() for _, value in reader]
    np.testing.assert_allclose(
        theirs, matrix, atol=0.3 if write is matrices.write_compressed else 1e-5
    )
    np.testing.assert_allclose(load_matrix(f"{path}:4"), theirs, atol=1e-4)
    np.testing.assert_allclose(load_matrix(f"{path}:4[0:0,1:2]"), theirs[:1, 1:3], atol=1e-4)


@needs_shared
def test_compression_matches_copy_feats():
    plain, packed = (REFERENCE / f"feats/mfcc_aurora4{kind}.ark" for kind in ("", ".compressed"))
    start = plain.read_bytes().index(b" ") + 1
    ours = np.frombuffer(
        written(matrices.write_compressed, load_matrix(f"{plain}:{start}")), np.uint8
    )
    theirs = np.frombuffer(packed.read_bytes()[start:], np.uint8)
    assert np.abs(ours.astype(int) - theirs).max() <= 1 and (ours != theirs).mean() < 2e-3


def test_a_pickle_is_not_opened(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    for prefix in (b"PKL", b"\0BPKL "):
        with pytest.raises(InputError, match="not a Kaldi matrix"):
            matrices.read_matrix(io.BytesIO(prefix + pickle.dumps(Trap())), "name")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("rows, columns", [(2**31 - 1, 2**31 - 1), (-1, 5), (10**8, 13)])
def test_false_sizes_are_refused_without_allocating(rows, columns):
    with pytest.raises(InputError, match=r"claims|cut short"):
        matrices.read_matrix(
            io.BytesIO(b"\0BFM " + struct.pack("<bibi", 4, rows, 4, columns)), "name"
        )


@settings(max_examples=300)
@given(
    st.sampled_from(WRITERS),
    st.lists(st.tuples(st.integers(0, 30), st.integers(0, 255)), max_size=3),
)
def test_a_fuzzed_matrix_is_read_or_refused(write, damage):
    content = bytearray(written(write))
    for place, value in damage:
        content[place] = value
    try:
        assert matrices.read_matrix(io.BytesIO(content), "name").ndim == 2
    except InputError as error:
        assert str(error).startswith("name: ")
