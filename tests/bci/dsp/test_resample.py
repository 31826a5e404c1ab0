import numpy as np
import pytest
from scipy import signal

from bci.dsp.resample import CUTOFF, ORDER, Resampler
from bci.dsp.ring import Ring


def resampled(wave, sfreq_in, sfreq_out, chunk=37):
    """The outputs for four seconds of ``wave(t)``, and the time of each."""
    times = np.arange(round(4 * sfreq_in)) / sfreq_in
    samples = wave(times)[:, None]
    resampler = Resampler(sfreq_in, sfreq_out)
    state = resampler.settled[:, None] * samples[0]
    values, grid = [], []
    for start in range(0, len(times), chunk):
        part, phase = samples[start : start + chunk], start % resampler.period
        newest, delay = resampler.schedule(phase, len(part))
        state, out = resampler.step(state, part, phase)
        values += out[:, 0].tolist()
        grid += (times[start + newest] + delay).tolist()
    return np.array(values), np.array(grid)


@pytest.mark.parametrize("sfreq_in", [125, 160, 250, 499.7, 512, 2048])
def test_every_amplifier_gets_the_response_of_scipys_analogue_filter(sfreq_in):
    values, grid = resampled(lambda t: np.sin(2 * np.pi * 12 * t), sfreq_in, 80)
    prototype = signal.butter(ORDER, CUTOFF * 80, analog=True)
    response = signal.freqs(*prototype, [12])[1][0]
    expected = (response * np.exp(2j * np.pi * 12 * grid)).imag
    np.testing.assert_allclose(np.diff(grid), 1 / 80, rtol=1e-5)
    np.testing.assert_allclose(values[80:], expected[80:], atol=2e-3)


@pytest.mark.parametrize("freq", [70, 92, 150, 230])
def test_what_would_alias_is_removed(freq):
    values, _ = resampled(lambda t: np.sin(2 * np.pi * freq * t), 512, 80)
    assert np.abs(values[80:]).max() < 3e-3


def test_an_offset_passes_without_ripple():
    values, _ = resampled(lambda t: np.full_like(t, 5e4), 250, 64)
    np.testing.assert_allclose(values, 5e4, atol=1e-6)


def test_it_can_raise_the_rate():
    values, grid = resampled(lambda t: np.sin(2 * np.pi * 5 * t), 100, 256, chunk=1)
    assert len(grid) == 1024
    assert np.abs(values[256:]).max() == pytest.approx(1, abs=0.01)


def test_an_empty_chunk_gives_nothing():
    assert Resampler(512, 80).step(np.zeros((ORDER, 2)), np.empty((0, 2)), 0)[1].shape == (0, 2)


def test_a_ring_keeps_its_newest_rows_as_it_turns():
    ring = Ring(10, ())
    for start in range(0, 70, 7):
        ring.append(np.arange(start, start + 7))
        assert ring.view(ring.start, ring.end).tolist() == list(range(max(start - 3, 0), start + 7))
    with pytest.raises(IndexError):
        ring.view(0, 5)
