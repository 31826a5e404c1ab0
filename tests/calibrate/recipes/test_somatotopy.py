import numpy as np
import pytest

import bci
from calibrate.recipes.parts.somatotopy import contrasts

CAP = ("EEG C3-REF", "Cz", "c4", "Pz", "CP3")


@pytest.mark.parametrize(
    ("classes", "signs"),
    [
        (("left", "Right hand", "idle"), [[1, 0, -1, 0, 0], [-1, 0, 1, 0, 0], [0] * 5]),
        (("both_fists", "feet"), [[-1, 1, -1, 0, 0], [1, -1, 1, 0, 0]]),
        (("left foot", "right foot"), [[0] * 5] * 2),
        (("bright", "leftover"), [[0] * 5] * 2),
    ],
)
def test_a_limb_quietens_its_own_patch_of_cortex(classes, signs):
    assert np.sign(contrasts(CAP, classes)).tolist() == signs


def test_it_has_a_say_only_as_far_as_the_person_bears_it_out(made_up):
    def member(recording, labels):
        calibration = bci.calibrate("mi", recording, labels=labels)
        (found,) = (v for v in calibration.fitted.members if v.member.name == "somatotopy")
        assert calibration.spec.validation.scores["auc"] > 0.95
        return found.auc(calibration.trials), calibration.fitted.shares["somatotopy"]

    area, share = member(made_up("mi"), "left=cue/left,right=cue/right")
    assert area > 0.95
    assert share > 0.3
    area, share = member(made_up("mi"), "left=cue/right,right=cue/left")
    assert area < 0.05
    assert share < 0.05


def test_a_cap_without_the_hand_areas_does_without(made_up):
    members = bci.calibrate("mi", made_up("mi"), channels="Fz,C3,Cz,Pz").fitted.shares
    assert list(members) == ["filter-bank tangent"]
