"""Each marker gets its own EEG or no score, whatever the clocks do, live and from the file."""

import numpy as np
import pytest
from handmade import CHANNELS, build, spec_of, stream
from lab import START, Lab, drift, jump, unix
from msgspec.structs import replace

import bci
from bci.events import Action, Scene, Shown
from bci.results import Scores
from bci.session.settings import load
from bci.session.state import Session, Setup, Step
from bci.spec import Locked
from replay import offline

SFREQ, SECONDS = 250, 20
TRUE = np.arange(SECONDS * SFREQ) / SFREQ
EVENTS = [(number, f"flash/{number}") for number in range(SFREQ, (SECONDS - 2) * SFREQ, 50)]
GAIN = 1e-4


def watch_reader():
    """A decoder whose score tells the true time of its window, from a ramp in the EEG."""
    window = Locked(events=("flash",), tmin=0.1, n_times=32)
    weights = np.zeros((2, 1, len(CHANNELS), 32))
    weights[1, 0, 0] = GAIN / 32
    return build(spec_of("p300", ("nontarget", "target"), window), weights)


DECODER = watch_reader()
EEG = np.random.default_rng(0).normal(0, 10, (len(TRUE), len(CHANNELS)))
EEG[:, 0] = EEG[:, 0] / 10 + 100 * TRUE


def errors(scores):
    """How far each window is from its marker, by the marker's true time."""
    found = {}
    for score in scores:
        level = np.log(score.probabilities[0, 1] / score.probabilities[0, 0]) / GAIN
        true = int(score.marker.label[6:]) / SFREQ
        found[true] = (
            level / 100 - true - 0.302
        )  # the middle of the window, less the filters' delay
    return found


def run(out=None, *, stated=SFREQ, samples=EEG, info=None, events=EVENTS, source=None, **faults):
    scores, lab = [], Lab(info or stream(stated), samples, events, sfreq=SFREQ, **faults)
    settings = {"source": source or {}, "budget_ms": 10_000}
    summary = bci.decode(lab, DECODER, record=out, on_scores=scores.append, settings=settings)
    return errors(scores), summary


def own_clock(times):
    return times + 86_400


def in_ms(clock):
    return lambda times: 1000 * clock(times)


def counted(stated):
    return lambda times: START + (times - START) * SFREQ / stated


BURSTS, RESTAMP = {"packet": 120, "on_arrival": True}, {"restamp_markers": True}
# What is wrong; how many markers may lose their score; how far off one may be; what is said.
CURED = {
    "nothing": ({}, 0, 0.012, None),
    "EEG in Unix time": ({"eeg": unix}, 0, 0.012, "another clock"),
    "markers in Unix time": ({"stimuli": unix}, 0, 0.012, "another clock"),
    "both in Unix time": ({"eeg": unix, "stimuli": unix}, 0, 0.012, None),
    "EEG on its own clock": ({"eeg": own_clock}, 0, 0.02, "another clock"),
    "markers on their own clock": ({"stimuli": own_clock}, 0, 0.03, "another clock"),
    "both on one other clock": ({"eeg": own_clock, "stimuli": own_clock}, 0, 0.012, None),
    "markers 30 s ahead": ({"stimuli": jump(30, 0)}, 0, 0.03, "jumped by"),
    "restamped": ({"eeg": unix, "stimuli": np.sin, "source": RESTAMP}, 0, 0.04, None),
    "EEG in Unix ms": ({"eeg": in_ms(unix)}, 0, 0.012, "another clock"),
    "both in ms": ({"eeg": in_ms(np.copy), "stimuli": in_ms(np.copy)}, 0, 0.03, "another clock"),
    "markers in Unix ms": ({"stimuli": in_ms(unix)}, 0, 0.012, "another clock"),
    "bursts": (BURSTS, 0, 0.02, "bursts"),
    "long bursts": ({"packet": 300, "on_arrival": True}, 2, 0.03, "bursts"),
    "triggers in bursts": ({**BURSTS, "triggers": True}, 0, 0.012, "bursts"),
    "bursts in Unix time": ({**BURSTS, "eeg": unix}, 0, 0.02, "bursts"),
    "jitter": ({"packet": 12, "on_arrival": True, "jitter_s": 0.015}, 0, 0.02, None),
    "EEG jumps back": ({"eeg": jump(-2)}, 4, 0.012, "jumped back by 2.000"),
    "EEG jumps a little": ({"eeg": jump(-0.15)}, 4, 0.012, "jumped back by 0.150"),
    "EEG jumps back far": ({"eeg": jump(-3600)}, 4, 0.012, "jumped back"),
    "EEG jumps forwards": ({"eeg": jump(2)}, 4, 0.012, "jumped forwards by 2.000"),
    "bursts jump back": ({"eeg": jump(-2), **BURSTS}, 9, 0.03, "jumped"),
    "both jump back": ({"eeg": jump(-2), "stimuli": jump(-2)}, 4, 0.012, "jumped back"),
    "both jump forwards": ({"eeg": jump(2), "stimuli": jump(2)}, 4, 0.012, "jumped forwards"),
    "markers jump back": ({"stimuli": jump(-2)}, 0, 0.03, "Stimuli jumped by -2.0"),
    "markers jump forwards": ({"stimuli": jump(2)}, 0, 0.03, "Stimuli jumped by +"),
    "markers jump far": ({"stimuli": jump(-3600)}, 0, 0.03, "another clock"),
    "EEG drifts": ({"eeg": drift(-0.005)}, 0, 0.09, "drifts"),
    "markers drift": ({"stimuli": drift(0.008)}, 0, 0.09, "drifts"),
    "both drift": ({"eeg": drift(0.008), "stimuli": drift(0.008)}, 0, 0.012, None),
    "markers come late": ({"late": lambda t: 1.5}, 0, 0.012, "after their stamps"),
    "markers come early": ({"late": lambda t: -0.9}, 0, 0.012, "before their stamps"),
    "markers come anyhow": ({"late": lambda t: t * 7 % 1.9}, 0, 0.012, None),
    "markers are held up": ({"late": lambda t: (13 - t) * (abs(t - 11.5) < 1.5)}, 0, 0.012, None),
    "a rate too high": ({"stated": 320}, 4, 0.015, "320 Hz, and its timestamps show 250 Hz"),
    "a rate too low": ({"stated": 125}, 4, 0.015, "125 Hz, and its timestamps show 250 Hz"),
}  # fmt: skip


@pytest.mark.parametrize("case", CURED)
def test_markers_meet_their_own_eeg(case, caplog):
    faults, most_lost, tolerance, words = CURED[case]
    caplog.set_level("INFO", "bci")
    found, summary = run(**faults)
    assert max(map(abs, found.values())) < tolerance
    assert len(found) + summary.unscored_markers == len(EVENTS)
    assert summary.unscored_markers <= most_lost
    assert summary.lost_s < 0.01
    assert words in caplog.text if words else not (summary.alarms or summary.gaps)


@pytest.mark.parametrize(
    "case",
    [
        "EEG in Unix ms",
        "triggers in bursts",
        "EEG jumps back",
        "markers jump back",
        "a rate too high",
    ],
)
def test_the_recording_verifies_and_gives_the_same_windows(case, tmp_path):
    live, _ = run(tmp_path / "run.xdf", **CURED[case][0])
    result = bci.verify(tmp_path / "run.xdf")
    assert (result.difference, result.scores) == (None, len(live))
    results = offline.results(bci.read(tmp_path / "run.xdf"), [DECODER])
    again = errors(result for result in results if isinstance(result, Scores))
    assert again.keys() >= live.keys()
    assert max(map(abs, again.values())) < CURED[case][2]


@pytest.mark.parametrize(
    "faults", [{"eeg": counted(320), "is_rate_stated": True}, {"eeg": lambda t: 0 * t + 1}]
)
def test_stamps_that_say_nothing_give_way_to_arrival_times(faults, caplog):
    found, _ = run(**faults)
    assert len(found) > len(EVENTS) - 10
    assert max(map(abs, found.values())) < 0.02
    assert "timed by arrival" in caplog.text


@pytest.mark.parametrize("stated", [320, 200])
def test_stamps_counted_at_a_wrong_rate_are_told_and_markers_get_no_score(stated, caplog):
    found, summary = run(stated=stated, eeg=counted(stated))
    assert max(found, default=0) < 6
    assert len(found) + summary.unscored_markers == len(EVENTS)
    assert f"{stated} Hz, and its samples arrive at 250 Hz" in caplog.text
    assert "source.sfreq to 250" in caplog.text


@pytest.mark.parametrize("speed", [0.5, 1.1, 3, 20])
def test_a_replay_at_another_speed_keeps_its_markers(speed):
    def stamp(times):
        return START + (times - START) * speed

    lab, scores = Lab(stream(SFREQ), EEG, EVENTS, sfreq=SFREQ * speed, eeg=stamp, stimuli=stamp), []
    bci.decode(lab, DECODER, on_scores=scores.append)
    assert len(scores) == len(EVENTS)
    assert max(map(abs, errors(scores).values())) < 0.012


@pytest.mark.parametrize(("speed", "alarms"), [(1, 1), (10, 0)])
def test_stamps_that_start_ahead_are_an_alarm_unless_it_is_a_fast_replay(speed, alarms):
    def stamp(times):
        return START + 0.5 + (times - START) * speed

    lab = Lab(stream(SFREQ), EEG, [], sfreq=SFREQ * speed, eeg=stamp)
    assert bci.decode(lab, DECODER).alarms == alarms


def test_markers_that_may_be_late_or_may_have_jumped_get_no_score_until_they_are_back(tmp_path):
    faults = {"late": lambda t: 0.5 * (abs(t - 10) < 3.1)}
    found, summary = run(tmp_path / "run.xdf", **faults)
    assert not [time for time in found if 7.5 < time < 12]
    assert len(found) + summary.unscored_markers == len(EVENTS)
    assert max(found) > 17
    assert max(map(abs, found.values())) < 0.012
    assert len(bci.read(tmp_path / "run.xdf").markers) == len(found)
    assert len(run(source={"trust_markers": True}, **faults)[0]) == len(EVENTS)


@pytest.mark.parametrize("stamps", ["on arrival", "counted by the bridge"])
def test_a_counter_channel_shows_losses_that_the_stamps_hide(stamps):
    info = stream(SFREQ, (*CHANNELS, "Packet Counter"))
    info = replace(info, ch_types=(*info.ch_types[:-1], "misc"))
    numbers = np.arange(len(EEG))
    kept = numbers // 12 % 100 != 90

    def received(times):
        return START + (kept.cumsum() - 1) / SFREQ

    how = {"on_arrival": True, "jitter_s": 0.01} if stamps == "on arrival" else {"eeg": received}
    samples = np.column_stack([EEG, numbers // 12 % 256])
    found, summary = run(info=info, samples=samples, kept=kept, packet=12, **how)
    assert (summary.gaps, summary.lost_s) == (4, pytest.approx(4 * 12 / SFREQ, 0.01))
    assert len(found) > len(EVENTS) - 20
    assert max(map(abs, found.values())) < 0.02


@pytest.mark.parametrize("clock", [unix, own_clock, jump(-2, 3), jump(2, 3)])
def test_flips_and_outside_actions_follow_the_clock_of_the_eeg(clock):
    lab = Lab(stream(SFREQ), EEG[: 12 * SFREQ], [], eeg=clock)
    cursor = {"blocks": 1, "trials": 20, "countdown_s": 0, "imagery_s": 1, "rest_s": 0.2}
    settings = load({"screen.headless": True, "cursor": cursor})
    setup = Setup(stream=lab.info, settings=settings, paradigm="cursor", unix_offset_s=unix(0))
    session, scenes, late = Session(setup, []), [], []
    while chunk := lab.read(0):
        now = lab.arrival_clock()
        inputs = [Shown(scene.id, now, measured=True) for scene in scenes]
        inputs += [Action(now, "go")] * (5 < now - START < 5.02)
        session.score(step := Step(chunk.samples, chunk.stamps, inputs, arrived=now))
        session.decide(step)
        scenes = [event for event in step.outputs if isinstance(event, Scene) and event.id]
        late += [marker.time - clock(now) for marker in step.markers if now > START + 3.1]
    assert len(late) > 2
    assert max(map(abs, late)) < 0.005


@pytest.mark.parametrize("faults", [{"eeg": jump(-2, -1)}, {"stimuli": jump(0.4, -1)}])
def test_a_clock_that_is_a_little_off_from_the_start_is_told_with_its_cure(faults, caplog):
    run(**faults)
    assert "their stamps. If its clock is wrong, set source.restamp_markers" in caplog.text
    found, _ = run(source=RESTAMP, **faults)
    assert max(map(abs, found.values())) < 0.04
