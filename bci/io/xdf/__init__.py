"""The XDF container (https://github.com/sccn/xdf/wiki/Specifications), chunk by chunk.

pyxdf cannot write, and reads only whole files into memory. Recording needs appending, and
verifying needs to stream a file of any length, even one that a crash cut short.
"""

from enum import IntEnum

import numpy as np

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
FORMAT_VERSION = 3
"""Of our recordings. It stands in each stream's header."""
DTYPES = {
    "float32": "<f4",
    "double64": "<f8",
    "int8": "i1",
    "int16": "<i2",
    "int32": "<i4",
    "int64": "<i8",
}


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


def sample_dtype(channel_format: str, n_channels: int) -> np.dtype[np.void]:
    """The layout of one numeric sample that carries its timestamp."""
    values = ("values", DTYPES[channel_format], (n_channels,))
    return np.dtype([("stamp_bytes", "u1"), ("stamp", "<f8"), values])
