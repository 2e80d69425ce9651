"""What a board's parts make together: its kind of channel, and the band that they allow."""

from collections.abc import Iterable, Mapping, Sequence

from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError, warn
from hwbeam.base.text import frequency_text
from hwbeam.hardware.channel_errors import StateTable
from hwbeam.hardware.channels import Channel, FirChannel, IqChannel
from hwbeam.hardware.parts import Part, PartFacts
from hwbeam.hardware.staged import StagedChannel


def build_channel(parts: Sequence[Part], array: Array, measured: Mapping[str, StateTable]) -> Channel:
    """`measured` has the states of a calibration, by field."""
    kinds = sorted(part.kind for part in parts)
    if array.band is not None and kinds == ["fir"]:
        return FirChannel(parts[0], array.band)
    if array.band is not None or "fir" in kinds:
        raise InputError("FIR taps and [broadband] go together, with channel.word_bits")
    if kinds == ["iq"]:
        return IqChannel(parts[0])
    if not kinds or "iq" in kinds or len(set(kinds)) < len(kinds):
        raise InputError(
            "a channel is a phase shifter, a delay, an attenuator, at most one of each, "
            f"or one I/Q part, not {kinds}"
        )
    if "delay" in kinds:
        from hwbeam.hardware.delay_channel import DelayChannel  # few boards have one

        return DelayChannel(parts, measured, len(array))
    return StagedChannel(parts, measured)


def warn_of_bands(board_name: str, parts: Iterable[PartFacts], used_hz: Sequence[float]) -> None:
    for part in parts:
        outside_hz = sorted(hertz for hertz in used_hz if not part.suits(hertz))
        if not outside_hz:
            continue
        others = f" and {len(outside_hz) - 1} more of the frequencies" if outside_hz[1:] else ""
        warn(
            f"{board_name} is used at {frequency_text(outside_hz[0])}{others}, outside the band of its "
            f"{part.name}, {part.band_text}; real states will differ from the predicted ones, "
            "so choose another part or import measured states"
        )
