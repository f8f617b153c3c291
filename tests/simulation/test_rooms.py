"""Simulated rooms against room acoustics' own measures."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from robust_fe.errors import InputError
from robust_fe.simulation.rooms import c50, from_direct_sound, reverberate, simulate_room

RATE = 16000


@pytest.fixture
def acoustics():
    return pytest.importorskip("pyroomacoustics")


def test_clarity_of_an_exponential_decay_has_its_closed_form():
    rt60 = 0.6
    response = 10 ** (-3 * np.arange(3 * RATE) / RATE / rt60)
    assert c50(response, RATE) == pytest.approx(10 * np.log10(10 ** (0.3 / rt60) - 1), abs=0.01)


@pytest.mark.parametrize("rt60", [0.3, 0.9])
def test_schroeders_method_finds_the_reverberation_time(acoustics, rt60):
    random, band = np.random.default_rng(0), butter(4, (500, 1000), "band", fs=RATE, output="sos")
    responses = [sosfilt(band, simulate_room(random, RATE, rt60)) for _ in range(8)]
    found = [acoustics.experimental.measure_rt60(each, RATE, decay_db=30) for each in responses]
    assert np.median(found) == pytest.approx(rt60, rel=0.12)


def test_rooms_are_seeded_aligned_and_as_clear_as_asked(acoustics):
    first, again = (simulate_room(np.random.default_rng(1), RATE, clarity=(1, 3)) for _ in "ab")
    np.testing.assert_array_equal(first, again)
    assert (first.dtype, first[0]) == (np.float32, 1)
    assert 1 <= c50(first, RATE) <= 3
    click = np.eye(1, 4000, 700)[0]
    heard = reverberate(click, first)
    assert np.flatnonzero(np.abs(heard) > 1e-6)[0] == 700
    assert (len(heard), heard @ heard) == (4000, pytest.approx(1))


def test_the_direct_sound_need_not_be_the_largest_peak():
    response = np.array([0.0, 0.01, 0.6, -0.8, 0.1, 0.0, 1.0, 0.2])
    np.testing.assert_array_equal(from_direct_sound(response), response[3:])


def test_an_impossible_reverberation_time_is_refused():
    with pytest.raises(InputError, match=r"give 0\.1 to 3\.0 s"):
        simulate_room(np.random.default_rng(0), RATE, 500)
