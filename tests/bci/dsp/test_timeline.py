import numpy as np
import pytest

from bci.dsp.timeline import Timeline

SFREQ = 250
TRUE = 1000 + np.arange(10 * SFREQ) / SFREQ


def test_regular_stamps_are_kept_exactly():
    times, gaps = Timeline(SFREQ).step(TRUE)
    assert not gaps
    np.testing.assert_array_equal(times, TRUE)


def test_one_lost_sample_of_a_regular_stream_is_a_gap():
    _, gaps = Timeline(SFREQ).step(np.delete(TRUE, [600, 700, 701]))
    assert gaps == pytest.approx({600: 1 / SFREQ, 699: 2 / SFREQ})


def test_bunched_stamps_are_spread_out_again():
    bunched = np.repeat(TRUE[19::20], 20)
    times, gaps = Timeline(SFREQ).step(bunched)
    assert not gaps
    assert np.abs(times - TRUE)[SFREQ:].max() < 0.01


def test_a_dropout_is_found_among_jitter():
    late = np.repeat(np.random.default_rng(0).exponential(0.004, len(TRUE) // 10), 10)
    times, gaps = Timeline(SFREQ).step(np.delete(TRUE + late, range(1000, 1050)))
    assert list(gaps) == [1000]
    assert (np.diff(times) >= 0).all()


@pytest.mark.parametrize("speed", [0.99, 1.01])
def test_a_wrong_nominal_rate_is_followed(speed):
    times, gaps = Timeline(SFREQ).step(TRUE * speed)
    assert not gaps
    np.testing.assert_allclose(times, TRUE * speed)


def test_a_clock_that_jumps_back_is_a_gap():
    stamps = np.concatenate([TRUE[:500], TRUE[500:] - 60])
    times, gaps = Timeline(SFREQ).step(stamps)
    assert gaps == pytest.approx({500: -60})
    np.testing.assert_array_equal(times, stamps)


def test_a_stamp_that_is_not_a_number_is_filled_in():
    times, gaps = Timeline(SFREQ).step(np.where(np.arange(len(TRUE)) == 9, np.nan, TRUE))
    assert not gaps
    np.testing.assert_allclose(times, TRUE)
