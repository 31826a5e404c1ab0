"""The channels of a stream as we take them: their names, types and scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from bci.description.channel_types import TYPES, VOLTAGES, channel_type
from bci.description.makers import Maker, maker_of
from bci.description.overrules import Overrules, Remedy, in_settings, matching, named
from bci.description.stated import Channel, Decision, Description
from bci.description.triggers import TriggerLines
from bci.errors import BciError, listing, unknown
from bci.stream import Floats, StreamInfo, check_size, microvolts_per

_TYPED = "ch_types says so"
_COMBINED = ("STI101", "STI 014")  # where these exist, the other lines are their single bits


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """How to turn the source's numbers into the samples that ``info`` describes."""

    info: StreamInfo
    picks: Sequence[int]
    """The source's column for each channel of ``info``."""
    factors: Floats
    """Microvolts per number for each, and 1 for what is no voltage."""
    lines: Sequence[int]
    """The channels of ``info`` from which events are taken."""
    bads: tuple[str, ...]
    """The electrodes that the source marks as bad. They are scaled, and typed ``misc``."""
    maker: Maker
    is_unit_known: bool
    is_line_chosen: bool
    decisions: tuple[Decision, ...]
    warnings: tuple[str, ...]
    """For the caller to log."""

    def convert(self, numbers: NDArray[np.number]) -> Floats:
        """A new array of (sample, channel), in microvolts and in the dtype of ``info``."""
        is_whole = len(self.picks) == numbers.shape[1]
        if is_whole and self._is_plain and numbers.dtype.char == "f":
            return numbers.astype(np.float32, order="C")
        samples = np.array(
            numbers if is_whole else numbers[:, self.picks], self.info.dtype, order="C"
        )
        if self._is_scaled:
            with np.errstate(over="ignore", invalid="ignore"):
                samples *= self.factors
        for line in self.lines if self.maker.trigger_mask else ():
            codes = samples[:, line]
            has_flags = np.isfinite(codes) & (abs(codes) > self.maker.trigger_mask)
            codes[has_flags] = codes[has_flags].round() % (self.maker.trigger_mask + 1)
        return samples

    def triggers(self) -> TriggerLines:
        """A new decoder of the trigger lines in what ``convert`` gives."""
        return TriggerLines(
            {line: self.info.ch_names[line] for line in self.lines},
            self.info.sfreq,
            no_change=self.maker.no_change,
            shares_codes=self.maker.shares_codes,
            trusted=self.is_line_chosen,
        )

    @cached_property
    def _is_plain(self) -> bool:
        """Whether float32 from the source needs nothing done to it, as it mostly does not."""
        is_masked = self.lines and self.maker.trigger_mask
        return self.info.dtype == "float32" and not (self._is_scaled or is_masked)

    @cached_property
    def _is_scaled(self) -> bool:
        return bool((self.factors != 1).any())


def interpret(
    description: Description,
    overrules: Overrules | None = None,
    remedy: Remedy = in_settings,
    *,
    name: str = "",
) -> Layout:
    """Decide what each channel is. The user's word comes first, then the maker's row.

    ``name`` is what to call the stream in place of its own name, such as the file that holds it.
    """
    overrules, maker = overrules or Overrules(), maker_of(description)
    source = name or description.name
    description = replace(description, name=source)
    sfreq = overrules.sfreq or description.sfreq
    if not sfreq:
        raise BciError(f"{source} does not say its sampling rate. To state it, {remedy('sfreq')}")
    check_size(source, len(description.channels), sfreq)
    channels = _renamed(description, overrules, maker)
    names = [channel.name for channel in channels]
    kinds, reasons = _types(channels, description, overrules, maker)
    left_out = _left_out(names, kinds, overrules, source)
    picks = [index for index in range(len(names)) if index not in left_out]
    scales = [
        _scale(channels[i], overrules, maker, source) if kinds[i] in VOLTAGES else (1.0, "")
        for i in picks
    ]
    unsure = [i for i, (factor, _) in zip(picks, scales, strict=True) if factor is None]
    factors = np.array([factor or 1.0 for factor, _ in scales])
    bads = [i for i in picks if channels[i].bad and kinds[i] == "eeg" and reasons[i] != _TYPED]
    for index in bads:
        kinds[index], reasons[index] = "misc", "marked as bad"
    info = StreamInfo(
        name=source,
        sfreq=sfreq,
        ch_names=tuple(names[index] for index in picks),
        ch_types=tuple(kinds[index] for index in picks),
        dtype="float32" if description.format == "float32" and (factors == 1).all() else "float64",
        simulated=description.simulated,
    )
    unsure = [index for index in unsure if kinds[index] == "eeg"]
    decisions = [
        *_of_the_stream(description, overrules, maker),
        *(Decision(names[index], kinds[index], reasons[index]) for index in picks),
        *(Decision(names[index], "left out", reason) for index, reason in left_out.items()),
        *(
            Decision(names[index], f"{factor or 1:g} uV a step", reason)
            for index, (factor, reason) in zip(picks, scales, strict=True)
            if reason
        ),
    ]
    lines = _lines(info, description, overrules)
    return Layout(
        info=info,
        picks=picks,
        factors=factors,
        lines=lines,
        bads=tuple(names[index] for index in bads),
        maker=maker,
        is_unit_known=len(unsure) < max(len(info.eeg_names), 1),
        is_line_chosen=bool(matching(overrules.marker_channel or "", info.ch_names)),
        decisions=tuple(decisions),
        warnings=_warnings(description, overrules, info, [channels[i] for i in unsure], remedy),
    )


def _renamed(description: Description, overrules: Overrules, maker: Maker) -> list[Channel]:
    n = len(description.channels)
    usual = maker.unnamed if len(maker.unnamed) == n else [f"ch{i + 1}" for i in range(n)]
    channels = [
        replace(channel, name=channel.name or name)
        for channel, name in zip(description.channels, usual, strict=True)
    ]
    if (given := overrules.ch_names) is None:
        return channels
    places: Sequence[int] = range(len(channels))
    if len(given) != len(channels):
        places = [
            i
            for i, (kind, _) in enumerate(_as_stated(channels, description, maker))
            if kind == "eeg"
        ]
    if len(given) != len(places):
        raise BciError(
            f"ch_names has {len(given)} names, and {description.name} has {len(places)} EEG "
            f"channels among {listing(c.name for c in channels)}. Give one name for each, in order."
        )
    for index, name in zip(places, given, strict=True):
        channels[index] = replace(channels[index], name=name)
    return channels


def _as_stated(
    channels: list[Channel], description: Description, maker: Maker
) -> list[tuple[str, str]]:
    if description.interpreted:
        return [(channel.type.lower() or "eeg", "written by bci-loop") for channel in channels]
    has_eeg = any(
        channel.type.casefold() == "eeg" == channel_type(channel, maker)[0] for channel in channels
    )
    return [channel_type(channel, maker, beside_eeg=has_eeg) for channel in channels]


def _types(
    channels: list[Channel], description: Description, overrules: Overrules, maker: Maker
) -> tuple[list[str], list[str]]:
    names = [channel.name for channel in channels]
    typed = _as_stated(channels, description, maker)
    for index in matching(overrules.marker_channel or "", names):
        typed[index] = "stim", "marker_channel says so"
    for pattern, kind in (overrules.ch_types or {}).items():
        if kind.lower() not in TYPES:
            raise unknown("channel type", kind, TYPES)
        for index in named("ch_types", [pattern], names, description.name):
            typed[index] = kind.lower(), _TYPED
    return [kind for kind, _ in typed], [reason for _, reason in typed]


def _left_out(
    names: list[str], kinds: list[str], overrules: Overrules, source: str
) -> dict[int, str]:
    left_out = {}
    if overrules.keep is not None:
        kept = named("keep", overrules.keep, names, source)
        others = (i for i, kind in enumerate(kinds) if i not in kept and kind != "stim")
        left_out = dict.fromkeys(others, "not in keep")
    dropped = sorted(named("drop", overrules.drop or (), names, source))
    left_out |= dict.fromkeys(dropped, "in drop")
    if len(left_out) == len(names):
        raise BciError(f"keep and drop leave {source} no channel. Keep at least one.")
    return left_out


def _scale(
    channel: Channel, overrules: Overrules, maker: Maker, source: str
) -> tuple[float | None, str]:
    """Microvolts per number, or None if nothing tells, and why."""
    if overrules.unit is not None:
        if (factor := microvolts_per(overrules.unit)) is None:
            raise BciError(
                f"The unit of {source} is given as {overrules.unit!r}. "
                "Use V, mV, uV or nV, or a step such as '0.1 uV'."
            )
        return factor, "unit says so"
    scaled = f", with a factor of {channel.scale:g}" if channel.scale != 1 else ""
    if factor := microvolts_per(channel.unit):
        return factor * channel.scale, f"stated as {channel.unit}{scaled}"
    if scaled:
        return channel.scale, f"no known unit is stated{scaled}"
    if not channel.unit and (factor := microvolts_per(maker.unit)):
        return factor, f"{maker.name} sends {maker.unit}"
    return None, "no known unit is stated"


def _lines(info: StreamInfo, description: Description, overrules: Overrules) -> list[int]:
    lines = [index for index, kind in enumerate(info.ch_types) if kind == "stim"]
    if overrules.marker_channel:
        return matching(overrules.marker_channel, info.ch_names)
    if description.interpreted:  # only a line that the user adds is news
        return [
            i
            for i in lines
            if any(matching(p, [info.ch_names[i]]) for p in overrules.ch_types or ())
        ]
    combined = [info.ch_names.index(name) for name in _COMBINED if name in info.ch_names]
    return [line for line in combined if line in lines][:1] or lines


def _of_the_stream(description: Description, overrules: Overrules, maker: Maker) -> list[Decision]:
    rate = f"{overrules.sfreq or description.sfreq:g} Hz"
    decisions = [Decision("rate", rate, "sfreq says so" if overrules.sfreq else "from the source")]
    if maker.name and not description.interpreted:
        decisions.append(Decision("maker", maker.name, "by the stream's name or channels"))
    return decisions


def _warnings(
    description: Description,
    overrules: Overrules,
    info: StreamInfo,
    without_unit: list[Channel],
    remedy: Remedy,
) -> tuple[str, ...]:
    source, warnings = description.name, []
    if overrules.ch_names is None and not all(channel.name for channel in description.channels):
        warnings.append(f"{source} does not name its channels. To name them, {remedy('ch_names')}")
    if not info.eeg_names:
        warnings.append(f"No channel of {source} is EEG. To say which are, {remedy('ch_types')}")
    lines = [
        name for name, kind in zip(info.ch_names, info.ch_types, strict=True) if kind == "stim"
    ]
    if (chosen := overrules.marker_channel) and lines and not matching(chosen, lines):
        warnings.append(
            f"marker_channel is {chosen}, so {listing(lines)} of {source} gives no events."
        )
    if without_unit:
        units = sorted({repr(channel.unit) for channel in without_unit if channel.unit})
        said = f" (it says {listing(units)})" if units else ""
        counts = (
            "Whole numbers are usually counts. " if description.format.startswith("int") else ""
        )
        which = "its unit"
        if len(without_unit) < len(info.eeg_names):
            which = f"the unit of {listing(channel.name for channel in without_unit)}"
        warnings.append(
            f"{source} does not say {which}{said}, so microvolts are assumed. "
            f"{counts}To state the unit, {remedy('unit')}"
        )
    return tuple(warnings)
