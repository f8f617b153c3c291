"""Our analysis against stock Kaldi's output and against kaldi-native-fbank.

2e-3 allows for single-precision FFTs and sums in a different order, on features of up to 100.
"""

import kaldi_native_fbank as knf
import kaldiio
import numpy as np
import pytest
import soundfile

import robust_fe
from robust_fe.analysis import spectra
from robust_fe.analysis.dynamics import add_deltas
from robust_fe.kaldi.config import read_config
from tests.support import REFERENCE, needs_shared, speechlike, with_noise

CASES = """fbank_80 fbank_default mfcc_22k mfcc_8k mfcc_aurora4 mfcc_default mfcc_downsample
mfcc_energy mfcc_hires mfcc_htk mfcc_nopow2 mfcc_nosnip mfcc_vtln plp_default"""
# For sizes that are no power of two, Kaldi's FFT multiplies up its twiddle factors in single
# precision. In one frame that puts Kaldi itself 2.7e-3 from the exact value.
TOLERANCES = {"mfcc_nopow2": 3e-3}


def stored(name):
    return next(kaldiio.load_ark(str(REFERENCE / "feats" / f"{name}.ark")))[1]


@needs_shared
@pytest.mark.parametrize("case", CASES.split())
def test_matches_stock_kaldi(case):
    suffix = {"mfcc_8k": ".8k", "mfcc_22k": ".22k"}.get(case, "")
    samples, rate = soundfile.read(REFERENCE / "audio" / f"fcaw-an406{suffix}.wav")
    options = read_config(REFERENCE / "conf" / f"{case}.conf")
    ours = robust_fe.extract(samples, rate, case.split("_")[0], **options)
    np.testing.assert_allclose(ours, stored(case), rtol=0, atol=TOLERANCES.get(case, 2e-3))


@needs_shared
def test_an_fft_that_is_no_power_of_two_matches_double_precision(monkeypatch):
    samples, rate = soundfile.read(REFERENCE / "audio/fcaw-an406.wav")
    options = read_config(REFERENCE / "conf/mfcc_nopow2.conf")
    ours = robust_fe.extract(samples, rate, "mfcc", **options)

    def direct(frames, out):
        angles = np.outer(np.arange(400), np.arange(201)) * 2 * np.pi / 400
        out[:] = np.abs(frames @ np.exp(-1j * angles)) ** 2

    monkeypatch.setattr(spectra, "_power_spectrum", direct)
    np.testing.assert_allclose(ours, robust_fe.extract(samples, rate, "mfcc", **options), atol=2e-4)


@needs_shared
def test_deltas_match_add_deltas():
    ours = add_deltas(stored("mfcc_aurora4"))
    np.testing.assert_allclose(ours, stored("mfcc_aurora4.deltas"), atol=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_matches_kaldi_native_fbank_on_random_options(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    kind, rate = pick("mfcc", "fbank"), pick(8000, 16000, 22050, 44100)
    theirs = knf.MfccOptions() if kind == "mfcc" else knf.FbankOptions()
    frame = {
        "dither": 0.0,
        "snip_edges": pick(True, False),
        "remove_dc_offset": pick(True, False),
        "window_type": pick("povey", "hamming", "hanning", "rectangular", "sine", "blackman"),
    }
    renamed = {
        ("frame_length", "frame_length_ms"): pick(20.0, 25.0, 32.0),
        ("frame_shift", "frame_shift_ms"): pick(8.0, 10.0, 12.5),
        ("preemphasis_coefficient", "preemph_coeff"): pick(0.0, 0.95, 0.97),
        ("sample_frequency", "samp_freq"): float(rate),
    }
    mel = {"low_freq": pick(0.0, 20.0, 120.0), "high_freq": pick(0.0, -400.0, 3400.0)}
    output = {name: pick(True, False) for name in ("use_energy", "raw_energy", "htk_compat")}
    output["energy_floor"] = pick(0.0, 1e8)
    if kind == "mfcc":
        output |= {"num_ceps": pick(5, 13, 15), "cepstral_lifter": pick(0.0, 22.0)}
    else:
        output["use_power"] = pick(True, False)
    theirs.mel_opts.num_bins = bins = pick(15, 23, 30)
    for target, values in ((theirs.frame_opts, frame), (theirs.mel_opts, mel), (theirs, output)):
        for name, value in values.items():
            setattr(target, name, value)
    for (_, name), value in renamed.items():
        setattr(theirs.frame_opts, name, value)
    samples = with_noise(speechlike(0.9, seed, rate))
    computer = (knf.OnlineMfcc if kind == "mfcc" else knf.OnlineFbank)(theirs)
    computer.accept_waveform(rate, samples.astype(float).tolist())
    computer.input_finished()
    expected = np.array([computer.get_frame(t) for t in range(computer.num_frames_ready)])
    options = frame | mel | output | {name: value for (name, _), value in renamed.items()}
    ours = robust_fe.extract(samples, rate, kind, num_mel_bins=bins, **options)
    np.testing.assert_allclose(ours, expected, rtol=0, atol=2e-3)
