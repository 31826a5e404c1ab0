from dataclasses import replace

import numpy as np
import pytest
from early_verdict import errp_epochs, played, scored

import bci
from bci.stream import Marker


@pytest.mark.parametrize("late_s", [0.0, 0.2])
def test_the_verdict_comes_once_the_response_has_and_no_sooner(made_up, late_s):
    def run(seed):
        recording = made_up("errp", seed, n_trials=90)
        markers = tuple(Marker(m.time - late_s, m.label) for m in recording.markers)
        return replace(recording, markers=markers)

    decoder = bci.calibrate("errp", run(0)).decoder
    scores, test = scored(run(1), decoder), run(1).markers
    epochs = {True: [], False: []}
    for marker in test:
        epochs["correct" in marker.label].append([s for s in scores if s.marker == marker])
    (whole_s, whole), (wait_s, gain) = (played(decoder.spec, epochs, 0.7, early=e) for e in (0, 1))
    assert 0.28 + late_s < wait_s < 0.45 + late_s < whole_s
    assert min(gain, whole) > 1.65


def test_too_few_trials_leave_the_window_fixed(made_up):
    calibration = bci.calibrate("errp", made_up("errp", n_trials=24), model="xdawn")
    assert calibration.spec.early is None


def test_real_errps_get_their_verdict_sooner_and_as_well(data):
    spec, epochs = errp_epochs(data, "02")
    (whole_s, whole), (wait_s, gain) = (played(spec, epochs, 0.7, early=e) for e in (False, True))
    assert wait_s < whole_s - 0.15
    assert gain > whole - 0.04 > 1.2
    estimates = np.array([[s.probabilities[0, 1] for s in epoch] for epoch in epochs[False]])
    errors = abs(estimates - estimates[:, -1:]).mean(axis=0)
    assert errors[-2] < errors[len(errors) // 2] < errors[0]
