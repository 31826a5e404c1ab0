from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from handmade import CHANNELS, random_decoder, stream
from hypothesis import given, strategies as st

from bci import BciError
from bci.engine import Engine
from bci.engine.windows import peak_uv
from bci.results import Gap, Scores, Skipped, Unscored
from bci.spec import Locked, Sliding
from bci.stream import Marker

SFREQ, N = 250, 1500
EEG = np.random.default_rng(1).normal(3000, 20, (N, len(CHANNELS)))
STAMPS = 500 + np.arange(N) / SFREQ
MARKERS = [Marker(500 + t, "feedback/error") for t in (0.5, 1.903, 2.0, 4.2)]
DECODERS = [
    random_decoder(Sliding(n_times=40, time_resolved=True)),
    random_decoder(Sliding(n_times=32, hop=5), sfreq=100),
    random_decoder(Locked(events=("feedback",), tmin=-0.1, n_times=45), sfreq=64),
]
cuts = st.lists(st.integers(0, N), max_size=15).map(sorted)


def run(eeg=EEG, stamps=STAMPS, cuts=(), markers=MARKERS, info=None, marker_step=0):
    engine, results = Engine(info or stream(SFREQ), DECODERS), []
    parts = list(zip(np.split(eeg, cuts), np.split(stamps, cuts), strict=True))
    for index, part in enumerate(parts):
        results += engine.step(*part, markers if index == marker_step % len(parts) else ())
    return results + engine.finish()


def table(results, decoder):
    """Rows of time and probabilities."""
    own = [r for r in results if isinstance(r, Scores) and r.decoder == decoder]
    return np.concatenate([np.column_stack([r.times, r.probabilities]) for r in own])


def assert_same_scores(one, other, atol=1e-5):
    for decoder in range(len(DECODERS)):
        np.testing.assert_allclose(table(one, decoder), table(other, decoder), atol=atol, rtol=0)


def test_each_kind_of_window_is_scored_when_it_should_be():
    results = run()
    assert len(table(results, 0)) == 6 * 80 - 39
    assert len(table(results, 1)) == (6 * 100 - 32) // 5 + 1
    ends = [marker.time - 0.1 + 44 / 64 for marker in MARKERS]
    np.testing.assert_allclose(table(results, 2)[:, 0], ends, atol=0.5 / 64 + 1 / SFREQ)
    assert 0.01 < table(results, 0)[:, 1].std() < 0.45  # neither constant nor saturated


@given(cuts, st.integers(0, 15))
def test_neither_chunking_nor_when_a_marker_comes_changes_a_score(cuts, marker_step):
    assert_same_scores(run(cuts=cuts, marker_step=marker_step), run())


@given(cuts, st.integers(0, 2**32 - 1))
def test_chunking_changes_nothing_on_a_faulty_stream_either(cuts, seed):
    rng = np.random.default_rng(seed)
    stamps = STAMPS + np.repeat(rng.exponential(0.003, N // 10), 10) + (np.arange(N) > 800) * 0.3
    eeg = EEG.copy()
    eeg[(start := rng.integers(600, N)) : start + 30, 2] = np.nan
    whole, parts = run(eeg, stamps), run(eeg, stamps, cuts)
    assert_same_scores(parts, whole)
    assert {r for r in parts if isinstance(r, Gap | Unscored)} == {
        r for r in whole if isinstance(r, Gap | Unscored)
    }


@given(cuts, st.integers(400, N - 100))
def test_later_samples_change_no_earlier_score(cuts, first_changed):
    changed = EEG.copy()
    changed[first_changed:, 0] += 200
    before, after = run(cuts=cuts), run(changed, cuts=cuts)
    for decoder in range(len(DECODERS)):
        old, new = table(before, decoder), table(after, decoder)
        earlier = old[:, 0] < STAMPS[first_changed]
        np.testing.assert_array_equal(new[earlier], old[earlier])
    assert not np.allclose(table(before, 0), table(after, 0))


def test_channels_are_matched_by_name():
    order = [3, 0, 4, 2, 1]
    names = [*(f"EEG {CHANNELS[index].upper()}-REF" for index in order), "AUX"]
    eeg = np.column_stack([EEG[:, order], np.full(N, np.nan)])
    assert_same_scores(run(eeg, info=stream(SFREQ, names)), run(), atol=0)


def test_missing_channels_are_named_with_those_present():
    with pytest.raises(BciError, match=r"Missing: FCz, Pz, Fp1\. Present: c3, C4\.\., O1"):
        Engine(stream(SFREQ, ["c3", "C4..", "O1"]), DECODERS)


def test_an_amplifier_that_is_too_slow_is_refused():
    with pytest.raises(BciError, match="above 60 Hz"):
        Engine(stream(50), DECODERS)


def test_what_all_channels_share_and_mains_are_removed():
    common = 200 * np.sin(2 * np.pi * 11 * STAMPS)[:, None]
    mains = np.sin(2 * np.pi * 50 * STAMPS)[:, None] * [100, 0, -50, 20, 0]
    clean, noisy = (table(run(eeg), 0)[160:] for eeg in (EEG, EEG + common + mains))
    np.testing.assert_allclose(noisy, clean, atol=1e-3)


def test_the_same_eeg_scores_the_same_at_160_and_512_hz():
    freqs, phases = np.random.default_rng(2).uniform([[[2]], [[0]]], [[[40]], [[7]]], (2, 30, 5))

    def scores(sfreq):
        times = np.arange(6 * sfreq) / sfreq
        eeg = 4 * np.sin(2 * np.pi * freqs * times[:, None, None] + phases).sum(axis=1)
        return table(run(eeg, times, info=stream(sfreq), markers=[]), 0)[160:, 1]

    assert scores(160).std() > 0.05
    assert np.corrcoef(scores(512), scores(160))[0, 1] > 0.999


def test_no_window_spans_a_gap():
    kept = (STAMPS < 502.2) | (STAMPS >= 502.5)
    results = run(EEG[kept], STAMPS[kept])
    assert [r.lost_s for r in results if isinstance(r, Gap)] == pytest.approx([0.3], abs=0.005)
    assert [(r.marker, r.reason) for r in results if isinstance(r, Unscored)] == [
        (MARKERS[1], "gap"),
        (MARKERS[2], "gap"),
    ]
    after = STAMPS >= 502.5
    fresh = table(run(EEG[after], STAMPS[after]), 0)
    sliding = table(results, 0)
    np.testing.assert_allclose(sliding[sliding[:, 0] > 502.2], fresh, atol=1e-5, rtol=0)


def test_markers_that_cannot_be_served_are_each_reported_once():
    engine = Engine(stream(SFREQ), DECODERS[2:])
    stamps = np.arange(30 * SFREQ) / SFREQ
    markers = [Marker(t, "feedback") for t in (2.0, 29.9, 1e9, 2.0)] + [Marker(20.0, "other")]
    results = engine.step(np.tile(EEG, (5, 1)), stamps)
    results += engine.step(EEG[:1], np.array([30.0]), markers) + engine.finish() + engine.finish()
    assert [(r.marker.time, r.reason) for r in results] == [
        (1e9, "another clock"),
        (2.0, "duplicate"),
        (2.0, "too old"),
        (29.9, "end"),
    ]


def test_an_engine_that_is_behind_skips_only_sliding_windows():
    results = Engine(stream(SFREQ), DECODERS).step(EEG, STAMPS, MARKERS, skip_before=505.0)
    everything = table(run(), 0)
    skipped = sum(r.count for r in results if isinstance(r, Skipped) and r.decoder == 0)
    assert skipped == (everything[:, 0] < 505).sum()
    np.testing.assert_allclose(table(results, 0), everything[skipped:], atol=1e-5, rtol=0)
    np.testing.assert_array_equal(table(results, 2), table(run(), 2))


def test_a_blink_shows_in_a_windows_peak_and_a_swing_of_the_reference_does_not():
    window = np.zeros((1, 5, 10))
    window[..., 4] = 300
    assert peak_uv(window) == 0
    window[0, 2, 7] = -150
    assert peak_uv(window) == 150


@pytest.mark.parametrize("tmin", [-0.2, 0.3])
def test_a_markers_outcome_comes_in_the_very_step_that_settles_it(tmin):
    """Samples are put by until a window needs them, which must delay no score and no refusal."""
    decoder = random_decoder(Locked(events=("go",), tmin=tmin, n_times=40))
    rng = np.random.default_rng(0)
    samples, stamps = rng.normal(0, 10, (3000, len(CHANNELS))), np.arange(3000) / 256
    samples[700:703], stamps[1500:] = np.nan, stamps[1500:] + 0.3
    edges = np.cumsum(rng.integers(1, 9, 600))
    markers = {step: [Marker(stamps[edges[step]] + 0.1, "go")] for step in range(20, 540, 23)}

    def outcomes(is_prompted):
        engine, found = Engine(stream(), [decoder]), []
        for step, (start, stop) in enumerate(pairwise([0, *edges])):
            results = engine.step(samples[start:stop], stamps[start:stop], markers.get(step, ()))
            results += engine.step(samples[:0], stamps[:0]) if is_prompted else []
            found += [(step, r) for r in results if getattr(r, "marker", None)]
        scores = [r.probabilities[0, 0] for _, r in found if isinstance(r, Scores)]
        return [(step, r.marker, type(r)) for step, r in found], scores

    (lazy, scores), (prompt, expected) = outcomes(False), outcomes(True)
    assert lazy == prompt
    assert len(markers) == len(lazy) > len(scores) > 15
    assert scores == pytest.approx(expected, abs=1e-5)


def test_scores_are_not_overwritten_by_later_ones_or_by_another_thread():
    decoder = random_decoder(Sliding(n_times=40))
    windows = np.random.default_rng(0).normal(0, 10, (2000, 2, len(CHANNELS), 40)).astype("f4")
    with ThreadPoolExecutor(4) as threads:
        singly = list(threads.map(decoder.predict, windows[:, None]))
    np.testing.assert_allclose(np.concatenate(singly), decoder.predict(windows), atol=1e-5)
