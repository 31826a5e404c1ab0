"""Open a recording, whatever its format."""

import mne

from bci.errors import BciError
from bci.files import PathLike, existing
from replay.readers.from_mne import from_mne, open_with_mne
from replay.recording import Recording

Readable = PathLike | Recording | mne.io.BaseRaw | mne.BaseEpochs


def read(recording: Readable) -> Recording:
    """A file, or an MNE ``Raw`` or ``Epochs``, as a ``Recording``."""
    if isinstance(recording, Recording):
        return recording
    if isinstance(recording, mne.io.BaseRaw | mne.BaseEpochs):
        return from_mne(recording, "recording")
    path = existing(recording, "recording")
    try:
        return from_mne(open_with_mne(path), path.name)
    except BciError:
        raise
    except Exception as error:
        raise BciError(f"Cannot read {path} as EEG: {error}") from error
