"""compute-feats and methods."""

import struct

import kaldi_native_io
import numpy as np
import pytest
import soundfile

import robust_fe
from robust_fe.methods import all_methods
from tests.support import RATE, assert_same_feats, cli, read_feats

MFCC = ["compute-feats", "--method=mfcc", "--config=conf/mfcc.conf"]
LIST = "scp:data/train/wav.scp"


def expected(key="a-000", method="mfcc", **options):
    return robust_fe.extract(
        soundfile.read(f"data/train/wav/{key}.wav")[0], RATE, method, key=key, **options
    )


def read_ark(path):
    with kaldi_native_io.SequentialFloatMatrixReader(f"ark:{path}") as reader:
        return {key: value.copy() for key, value in reader}


def test_every_kind_of_table(recipe, main):
    assert main(*MFCC, "--write-utt2dur=ark,t:dur", LIST, "ark,scp:a.ark,a.scp")[0] == 0
    feats = read_feats("a.scp")
    np.testing.assert_array_equal(feats["a-000"], expected())
    assert (recipe / "dur").read_text().startswith("a-000 1 \n")
    main(*MFCC, "scp,p:cat data/train/wav.scp |", "ark,t:| cat >text.ark")
    assert_same_feats(read_ark("text.ark"), feats, 1e-4)
    archive = b"".join(
        f"{k} ".encode() + (recipe / f"data/train/wav/{k}.wav").read_bytes() for k in feats
    )
    (recipe / "piped.ark").write_bytes(cli(*MFCC, "ark:-", "ark:-", input=archive).stdout)
    assert_same_feats(read_ark("piped.ark"), feats)


def test_htk_output_to_prepared_places(recipe, main):
    (recipe / "places").write_text("a-000 a.htk\n")
    assert main(*MFCC, "--output-format=htk", LIST, "scp,p:places")[0] == 0
    content = (recipe / "a.htk").read_bytes()
    assert struct.unpack(">iihh", content[:12]) == (98, 100000, 52, 0o106)
    np.testing.assert_array_equal(np.frombuffer(content[12:], ">f4").reshape(98, 13), expected())


def test_method_options_and_vtln_maps(recipe, main):
    (recipe / "warps").write_text("a 0.9\n")
    options = [
        "--method=vts",
        "--order=0",
        "--vtln-map=ark:warps",
        "--utt2spk=ark:data/train/utt2spk",
    ]
    _, text = main(*MFCC, *options, LIST, "ark:a.ark")
    assert "skipped b-002" in text and "Done 2 of 4" in text
    np.testing.assert_allclose(
        read_ark("a.ark")["a-000"], expected(method="vts", order=0, vtln_warp=0.9), atol=1e-4
    )


def test_a_missing_file_does_not_end_the_list(recipe, main):
    (recipe / "data/train/wav/a-001.wav").unlink()
    assert main(*MFCC, LIST, "ark:a.ark")[0] == 0
    assert list(read_ark("a.ark")) == ["a-000", "b-002", "b-003"]


@pytest.mark.parametrize(
    "arguments, message",
    [
        ([LIST, "ark:| exit 4"], "status 4"),
        (["scp:exit 5 |", "ark:old.ark"], "status 5"),
        (["--allow-pipes=false", "scp:touch ran |", "ark:old.ark"], "--allow-pipes"),
        (["--allow-pipes=false", LIST, "ark:| touch ran"], "--allow-pipes"),
        (["--sample-frequency=16000", LIST, "ark:old.ark"], "none of its 4"),
        (["ark:data/train/wav.scp", "ark:old.ark"], "read it with scp:"),
        ([LIST, "ark:/dev/full"], "No space left"),
    ],
)
def test_failures_are_reported_and_overwrite_nothing(recipe, main, arguments, message):
    (recipe / "old.ark").write_text("old")
    status, text = main(*MFCC, *arguments)
    assert status == 1 and message in text
    assert (recipe / "old.ark").read_text() == "old" and not (recipe / "ran").exists()


def test_methods_lists_each_with_its_options_and_source(main):
    listing = main("methods")[1]
    for method in all_methods():
        described = main("methods", method.name)[1]
        assert method.name in listing and method.source in described
        assert all(flag in described for flag, _, _ in method.options.describe())
