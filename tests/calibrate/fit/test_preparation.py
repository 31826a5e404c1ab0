"""What ErrP calibration finds out before it trains: the eyes, and the latency."""

from dataclasses import replace

import numpy as np
import pytest

import bci
from bci.results import Scores
from calibrate.reports.calibration import render
from replay import offline

BLINK = np.array([1, 1, 0.4, 0.15, 0.2, 0.15, 0.08, 0.03])


def blinking(recording, after_errors=0.0, *, wobble=0.0, seed=0):
    """``wobble`` adds a part that has another shape and pattern, which no projection removes."""
    rng, times = np.random.default_rng(seed), recording.stamps
    errors = [m.time for m in recording.markers if m.label == "feedback/error"]
    peaks = [time + 0.45 for time in errors if rng.random() < after_errors]
    samples = recording.samples.copy()
    for peak in [*peaks, *rng.uniform(0, times[-1], int(times[-1] / 5))]:
        shape = np.exp(-(((times - peak) / 0.07) ** 2))
        samples += np.outer(rng.uniform(200, 400) * shape, BLINK)
        samples[:, -1] += wobble * np.roll(shape, 10)
    return replace(recording, samples=samples)


def test_blinks_are_learned_and_the_engine_removes_them(made_up):
    result = bci.calibrate("errp", blinking(made_up("errp", n_trials=90)))
    np.testing.assert_allclose(result.spec.feed.eyes.patterns, [BLINK], atol=0.03)
    later = blinking(made_up("errp", 1), seed=1)
    scores = [r for r in offline.results(later, [result.decoder]) if isinstance(r, Scores)]
    assert max(s.peak_uv for s in scores) > 200
    assert max(s.residual_uv for s in scores) < 60
    assert bci.evaluate(result.decoder, later).scores["auc"] > 0.95


def test_without_blinks_nothing_is_removed(made_up):
    assert bci.calibrate("errp", made_up("errp")).spec.feed.eyes is None


def test_blinks_that_follow_errors_make_no_decoder(made_up):
    recording = blinking(made_up("errp", n_trials=150, strength=0), 0.9, wobble=15)
    result = bci.calibrate("errp", recording)
    assert result.spec.validation.scores["eyes_auc"] > 0.85
    assert not result.spec.validation.usable
    assert "eyes do the same in both classes" in render(result)


def test_blinks_that_follow_errors_in_calibration_veto_nothing_later(made_up):
    recording = blinking(made_up("errp", n_trials=240, strength=0.6), 0.7, wobble=15)
    decoder = bci.calibrate("errp", recording).decoder
    assert decoder.spec.validation.usable
    no_errp = blinking(made_up("errp", 1, n_trials=150, strength=0), 1.0, wobble=15, seed=1)
    assert bci.evaluate(decoder, no_errp).scores["auc"] < 0.75  # the blinks alone would give 1


@pytest.mark.parametrize(("peak_s", "ends"), [(0.17, (0.69, 0.71)), (0.8, (0.85, 1.0))])
def test_the_latency_is_found_and_a_late_response_gets_a_longer_window(made_up, peak_s, ends):
    def moved(recording):
        markers = [type(m)(m.time + 0.35 - peak_s, m.label) for m in recording.markers]
        return replace(recording, markers=tuple(markers))

    result = bci.calibrate("errp", moved(made_up("errp", strength=0.5)))
    window = result.spec.feed.window
    assert result.spec.provenance["latency_s"] == pytest.approx(peak_s, abs=0.05)
    assert ends[0] < window.tmin + window.n_times / 128 <= ends[1]
    later = moved(made_up("errp", 1, strength=0.5))
    assert bci.evaluate(result.decoder, later).scores["auc"] > 0.95
