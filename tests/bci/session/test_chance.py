from bci.session.chance import ChanceAlarm
from bci.veto import Case


def heard(alarm, truths, command="left"):
    cases = [Case(command, 0.7, truth) for truth in truths]
    return [(index, said) for index, case in enumerate(cases) for said in alarm.take(case)]


def test_the_alarm_names_a_bias_comes_again_and_is_lifted():
    alarm = ChanceAlarm(2)
    (first, said), (second, _) = heard(alarm, [False, True] * 35)
    assert (first, second, said.alarm) == (19, 59, True)
    assert "chose 'left' 20 times" in said.message
    ((_, lifted),) = heard(alarm, [True] * 40)
    assert ("above chance again" in lifted.message, lifted.alarm) == (True, False)


def test_chance_depends_on_the_choices_and_needs_a_goal():
    third = [True, False, False] * 20
    assert heard(ChanceAlarm(2), third)
    assert not heard(ChanceAlarm(4), third)
    assert not heard(ChanceAlarm(2), [None] * 60)
    assert not heard(ChanceAlarm(0), [False] * 60)
