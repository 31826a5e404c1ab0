import idle
import pytest


@pytest.mark.parametrize(
    ("paradigm", "calibration"), [("mi", {"blocks": 3}), ("speller", {"blocks": 1, "trials": 14})]
)
def test_ten_idle_minutes_of_the_simulated_subject_give_at_most_one_command_a_minute(
    paradigm, calibration, tmp_path
):
    resting, attentive = idle.rates(paradigm, 0, tmp_path, minutes=2, **calibration)
    assert resting.seconds == 600
    assert resting.committed <= 10
    assert attentive.committed >= 3  # or silence would pass
