import numpy as np
import pytest

from bci.errors import BciError
from bci.io.xdf.writer import StreamEncoder, boundary, file_header
from bci.stream import Marker
from replay.readers import read

UV = np.random.default_rng(0).normal(0, 10, (200, 2)).astype(np.float32)
STAMPS = 1000 + np.r_[0:100, 120:220] / 100


def eeg(number, name, unit="microvolts", **desc):
    channels = [{"label": label, "type": "EEG", "unit": unit} for label in ("Cz", "Pz")]
    stream = StreamEncoder(number, name, "EEG", "float32", channels, sfreq=100.0, desc=desc)
    halves = [stream.numbers(STAMPS[half], UV[half]) for half in (slice(100), slice(100, 200))]
    return stream.header + stream.clock_offset(1000, 0) + b"".join(halves)


def text(number, name, kind, label, **desc):
    stream = StreamEncoder(number, name, kind, "string", [{}], desc=desc)
    return stream.header + stream.strings([(1001.5, label.encode())])


def write(tmp_path, *streams):
    (tmp_path / "a.xdf").write_bytes(file_header() + b"".join(streams))
    return tmp_path / "a.xdf"


def own(tmp_path, version=1):
    return write(
        tmp_path,
        text(1, "bci-markers", "Markers", "cue/left", format_version=version),
        text(2, "bci-log", "Markers", "{}", format_version=version),
        eeg(3, "bci-eeg", format_version=version, simulated="true"),
    )


def test_our_recording_gives_its_exact_samples_its_gap_and_only_its_markers(tmp_path):
    recording = read(own(tmp_path))
    assert (recording.info.dtype, recording.info.simulated) == ("float32", True)
    assert recording.markers == (Marker(1.5, "cue/left"),)
    np.testing.assert_array_equal(recording.samples, UV)
    np.testing.assert_array_equal(recording.stamps, STAMPS - 1000)


def test_our_recording_cut_anywhere_opens_up_to_its_last_whole_chunk(tmp_path):
    path = own(tmp_path)
    content, lengths = path.read_bytes(), set()
    for size in range(1, len(content), 37):
        path.write_bytes(content[:size])
        try:
            lengths.add(len(read(path).samples))
        except BciError:
            assert not lengths
    assert lengths == {100}


def test_a_newer_format_is_refused(tmp_path):
    with pytest.raises(BciError, match=r"format 99.*Upgrade"):
        read(own(tmp_path, version=99))


def test_a_foreign_file_keeps_its_gap_and_has_text_and_numeric_markers(tmp_path):
    codes = StreamEncoder(3, "box", "Markers", "int32", [{}], desc={})
    numeric = codes.header + codes.clock_offset(0, 1000) + codes.numbers(np.array([0.5]), [[7]])
    streams = eeg(1, "amp", "mV"), text(2, "game", "Markers", "go"), numeric
    recording = read(write(tmp_path, *streams, text(4, "chat", "Log", "ping")))
    assert recording.markers == (Marker(0.5, "7"), Marker(1.5, "go"))
    np.testing.assert_allclose(recording.samples, UV * 1000, rtol=1e-6)
    np.testing.assert_allclose(recording.stamps, STAMPS - 1000)
    assert read(tmp_path / "a.xdf", markers=["chat"]).events == {"ping": 1}


def test_two_amplifiers_need_a_choice(tmp_path):
    path = write(tmp_path, eeg(1, "one"), eeg(2, "two", "mV"))
    with pytest.raises(BciError, match=r"one .*two .*stream = "):
        read(path)
    np.testing.assert_allclose(read(path, stream="two").samples, UV * 1000, rtol=1e-6)


def test_a_foreign_file_carries_on_after_damage_with_each_sample_on_its_stamp(tmp_path, caplog):
    channels = [{"label": label, "unit": "uV"} for label in ("Cz", "Pz")]
    amp = StreamEncoder(1, "amp", "EEG", "float32", channels, sfreq=100.0, desc={})
    first, lost, last = (amp.numbers(STAMPS[s], UV[s]) for s in np.split(np.arange(200), [50, 100]))
    damaged = text(2, "game", "Markers", "go").replace(b"\1\2go", b"\1\x7fgo")
    recording = read(write(tmp_path, amp.header, first, damaged, lost, boundary(), last))
    kept = np.r_[0:50, 100:200]
    np.testing.assert_array_equal(recording.samples, UV[kept])
    np.testing.assert_allclose(recording.stamps, STAMPS[kept] - 1000)
    assert "damaged" in caplog.text
