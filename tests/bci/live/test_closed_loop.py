"""The whole loop, with a participant and decoders whose every answer is known."""

import json
import subprocess
import sys

import numpy as np
import pylsl
import pytest
import pyxdf
import runs
import zmq
from handmade import Puppet, errp_decoder, imagery_decoder

import bci
from bci.events import Proposal, Verdict
from bci.sinks.commands import ADDRESS
from bci.stream import Marker

SHORT = {"cursor": {"blocks": 1, "trials": 8, "countdown_s": 0}, "screen.headless": True}


def steer(out, source, **settings):
    decoders = {"decoder": imagery_decoder(), "errp": errp_decoder()}
    return bci.run("cursor", source, **decoders, out=out, settings={**SHORT, **settings})


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    path = tmp_path_factory.mktemp("loop") / "session.xdf"
    return path, steer(path, Puppet(slips={1, 4}), veto={"skip_wait": False})


def test_wrong_commands_are_vetoed_and_right_ones_committed(recorded):
    path, summary = recorded
    assert [p.correct for p in runs.events(path, Proposal)] == [i not in (1, 4) for i in range(8)]
    assert [v.committed for v in runs.events(path, Verdict)] == [i not in (1, 4) for i in range(8)]
    assert (summary.proposed, summary.vetoed, summary.committed) == (8, 2, 6)
    assert (summary.wrong_proposed, summary.wrong_committed) == (2, 0)


def test_a_command_is_held_until_its_window_closes(recorded):
    pairs = zip(*(runs.events(recorded[0], kind) for kind in (Proposal, Verdict)), strict=True)
    for proposal, verdict in pairs:
        assert verdict.time - proposal.time == pytest.approx(0.25 + 19 / 64, abs=0.015)


def test_pyxdf_opens_the_recording(recorded):
    path, summary = recorded
    streams = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(path)[0]}
    assert streams["bci-eeg"]["time_series"].shape == (summary.samples, 5)
    assert streams["bci-markers"]["time_series"].count(["feedback/error"]) == 2
    assert len(streams["bci-scores-1"]["time_series"]) == 8
    assert all(s["info"]["desc"][0]["format_version"] == ["3"] for s in streams.values())


def test_late_scores_are_counted_and_commit_nothing(tmp_path, caplog):
    summary = steer(tmp_path / "late.xdf", Puppet(), budget_ms=1e-6)
    assert summary.missed_deadlines == summary.scores > 0
    assert summary.committed == 0
    assert "missed the budget" in caplog.text
    assert bci.verify(tmp_path / "late.xdf").ok


def test_a_late_errp_score_commits_nothing(tmp_path):
    settings = {**SHORT, "budget_ms": 1e-6}
    summary = bci.run(
        "cursor", Puppet(), errp=errp_decoder(), out=tmp_path / "a", settings=settings
    )
    assert (summary.proposed, summary.unknown, summary.committed) == (8, 8, 0)
    assert {v.reason for v in runs.events(tmp_path / "a", Verdict)} == {"missed deadline"}


def test_only_committed_commands_reach_outside_applications(tmp_path):
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        with context.socket(zmq.PUB) as probe:
            address = f"tcp://127.0.0.1:{probe.bind_to_random_port('tcp://127.0.0.1')}"
        subscriber.subscribe(b"")
        joined, inlets, over_lsl = subscriber.get_monitor_socket(zmq.EVENT_CONNECTED), [], []

        def listen(chunk, _):
            if not inlets:
                subscriber.connect(address)
                assert joined.poll(10_000)
                inlets.append(pylsl.StreamInlet(pylsl.resolve_byprop("name", "bci-commands")[0]))
                inlets[0].open_stream(10)
            while len(over_lsl) < 6 and (sample := inlets[0].pull_sample(0.0005)[0]):
                over_lsl.extend(sample)
            return chunk

        steer(tmp_path / "a.xdf", Puppet(slips={1, 4}, spoil=listen), bus={"address": address})
        over_zmq = []
        while subscriber.poll(200):
            over_zmq.append(subscriber.recv_json())
        joined.close()

    committed = [v for v in runs.events(tmp_path / "a.xdf", Verdict) if v.committed]
    assert [m["id"] for m in over_zmq] == [v.id for v in committed] == [1, 3, 4, 6, 7, 8]
    assert [m["command"] for m in over_zmq] == over_lsl == [v.command for v in committed]
    assert ADDRESS.startswith("tcp://127.0.0.1:")


def test_verify_passes_and_counts(recorded, command):
    result = command("verify", recorded[0], "--json")
    found = json.loads(result.stdout)
    assert (result.returncode, found["verdicts"], found["samples"]) == (0, 8, recorded[1].samples)


def altered(path, folder, old, new):
    content = path.read_bytes()
    assert old in content
    (folder / "altered.xdf").write_bytes(content.replace(old, new, 1))
    return folder / "altered.xdf"


@pytest.mark.parametrize(
    ("stream", "words"), [("bci-eeg", "a sample"), ("bci-scores-1", "a score of errp.onnx")]
)
def test_verify_fails_on_an_altered_number(recorded, command, tmp_path, stream, words):
    streams = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(recorded[0])[0]}
    value = streams[stream]["time_series"][5, 0]
    path = altered(recorded[0], tmp_path, value.tobytes(), np.float64(value + 0.01).tobytes())
    result = command("verify", path)
    assert result.returncode == 1
    assert words in result.stdout


@pytest.mark.parametrize(
    ("old", "new"),
    [(b'"committed":false', b'"committed":true '), (b"\x0efeedback/error", b"\x0efeedback/errOr")],
)
def test_verify_fails_on_an_altered_verdict_or_marker(recorded, tmp_path, old, new):
    assert not bci.verify(altered(recorded[0], tmp_path, old, new)).ok


def test_a_recording_is_never_replaced_unasked(recorded, command):
    before = recorded[0].read_bytes()
    result = command("record", "cursor", "--source", "sim:1", "--fast", "--out", recorded[0])
    assert result.returncode == 2
    assert "--force" in result.stderr
    assert recorded[0].read_bytes() == before


def test_live_commands_import_neither_torch_nor_psychopy(tmp_path):
    """Run from a folder that holds a models.py of the user's own."""
    (tmp_path / "models.py").write_text("raise SystemExit('the wrong models')")
    (tmp_path / "mi.onnx").write_bytes(imagery_decoder().content)
    script = """if True:
        import sys
        from bci import cli
        common = "--source sim:1 --decoder mi.onnx --duration 12 --fast".split()
        assert cli.run(["decode", *common, "--scores", "a.csv"]) == 0
        assert cli.run(["run", "cursor", *common, "--headless", "--out", "a.xdf"]) == 0
        assert "onnxruntime" in sys.modules
        assert not {"torch", "psychopy", "models"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_an_engine_that_falls_behind_keeps_every_sample_and_every_marker(tmp_path):
    """Two seconds of EEG, with a marker among them, have lain unread."""

    def backlog(chunk, source):
        if source.count == 256 * 4:
            chunk.markers, chunk.backlog_s = [Marker(2.5, "feedback")], 2.0
        return chunk

    out, decoders = tmp_path / "a.xdf", [imagery_decoder(), errp_decoder()]
    found, settings = [], {"duration_s": 6}
    source = Puppet(spoil=backlog, chunk=512)
    summary = bci.decode(source, decoders, record=out, on_scores=found.append, settings=settings)
    assert summary.samples == 6 * 256
    assert summary.skipped_windows == 96  # all but the newest half second, at 64 Hz
    assert [scores.marker.time for scores in found if scores.marker] == [2.5]
    assert summary.missed_deadlines >= 31
    assert bci.verify(out).ok
