"""A new imagery decoder follows drift, and does so alike wherever it is scored."""

from dataclasses import replace

import numpy as np
import pytest

import bci


@pytest.fixture(scope="module")
def later_day(made_up):
    """One electrode has a far higher gain than in calibration."""
    recording = made_up("mi", 1, n_trials=60, strength=0.6)
    return replace(recording, samples=recording.samples * [1, 1, 1, 3, 1, 1, 1, 1])


@pytest.mark.parametrize("model", ["auto", "gcn"])
def test_a_later_day_is_decoded_only_with_recentring(made_up, later_day, model):
    def accuracy(**options):
        decoder = bci.calibrate("mi", made_up("mi", strength=0.6), model=model, **options).decoder
        return bci.evaluate(decoder, later_day).scores["balanced_accuracy"]

    assert accuracy(recentre=False) < 0.7
    assert accuracy() > (0.8 if model == "auto" else 0.85)  # to somatotopy, it looks like a class


def test_decode_and_evaluate_agree_and_the_run_verifies(made_up, later_day, saved, tmp_path):
    decoder, path = bci.calibrate("mi", made_up("mi", strength=0.6)).decoder, saved(later_day)
    batches, out = [], tmp_path / "run.xdf"
    bci.decode(f"file:{path}", decoder, on_scores=batches.append, record=out, fast=True)
    times = np.concatenate([batch.times for batch in batches])
    rows = np.concatenate([batch.probabilities for batch in batches])
    result = bci.evaluate(decoder, path)
    trials = [rows[(times > onset + 1.487) & (times <= onset + 4)] for onset in result.onsets]
    means = [trial.mean(axis=0) for trial in trials]
    np.testing.assert_allclose(means, result.probabilities, atol=0.02)
    assert bci.verify(out).ok


def test_a_state_may_last_and_so_is_not_recentred(made_up):
    assert bci.calibrate("state", made_up("state")).spec.feed.recentring is None
