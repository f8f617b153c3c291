"""The demo and the open benchmark, end to end."""

import csv
import importlib.util
import zipfile

import numpy as np
import pytest
import soundfile

from robust_fe.evaluation.mixing import read_audio
from tests.support import CORPORA, ROOT, copy_recipe, needs_shared, run, speechlike


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def mean_wer(table, method, wanted):
    return np.mean(
        [float(r["wer"]) for r in table if r["method"] == method and wanted(r["test_set"])]
    )


def test_demo_with_the_users_own_audio(tmp_path):
    recipe = copy_recipe("demo", tmp_path / "my demo")
    (tmp_path / "audio").mkdir()
    soundfile.write(
        tmp_path / "audio/é 1.flac", np.c_[speechlike(rate=44100), speechlike(rate=44100)], 44100
    )
    (tmp_path / "audio/broken.wav").write_text("not audio")
    text = run(recipe / "run.sh", "audio", cwd=tmp_path).text
    assert "synthetic" in text and "broken.wav" in text and text.rstrip().endswith("report.html")
    assert (recipe / "exp/features.png").read_bytes().startswith(b"\x89PNG")
    table = rows(recipe / "exp/compare/results.csv")
    assert mean_wer(table, "default", bool) < mean_wer(table, "mfcc", bool)


@needs_shared
def test_vts_and_default_cut_word_errors_on_real_digits_in_real_noise(tmp_path):
    """The benchmark's own stages on its development sets, which are a quarter of the size."""
    recipe = copy_recipe("digits", tmp_path)
    run(
        recipe / "run.sh",
        "--quick",
        "--training",
        "clean",
        "--nj",
        2,
        CORPORA / "fsdd",
        CORPORA / "noise",
    )
    table = rows(recipe / "exp/builtin_clean_quick/results.csv")
    noisy = {m: mean_wer(table, m, lambda name: name[0] == "A") for m in ("mfcc", "vts", "default")}
    assert noisy["vts"] < 0.75 * noisy["mfcc"] and noisy["default"] < 0.4 * noisy["mfcc"]
    assert all(mean_wer(table, method, "clean".__eq__) <= 2 for method in noisy)


def test_download_unpacks_a_mirror_and_explains_a_failure(tmp_path):
    spec = importlib.util.spec_from_file_location("download", ROOT / "local/download.py")
    spec.loader.exec_module(download := importlib.util.module_from_spec(spec))
    for place in (download.ARCHIVES["digits"], *download.NOISES.values()):
        (tmp_path / "site" / place).parent.mkdir(parents=True, exist_ok=True)
        if not place.endswith(".zip"):
            soundfile.write(tmp_path / "site" / place, speechlike(0.9), 8000)
    with zipfile.ZipFile(tmp_path / "site" / download.ARCHIVES["digits"], "w") as archive:
        archive.writestr("top/recordings/0_a_0.wav", "audio")
    site = (tmp_path / "site").as_uri()
    download.download("digits", tmp_path / "digits", site)
    download.download("noise", tmp_path / "noise", site)
    assert (tmp_path / "digits/top/recordings/0_a_0.wav").exists()
    assert [len(read_audio(path)[0]) for path in (tmp_path / "noise").iterdir()] == [7200] * 10
    with pytest.raises(ValueError, match="give its folder"):
        download.download("an4", tmp_path / "an4", site)
    assert not (tmp_path / "an4").exists()
