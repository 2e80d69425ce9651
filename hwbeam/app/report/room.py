"""What was found of the room, in words."""

from collections.abc import Sequence

from hwbeam.app.job.evaluation import Document

_MAX_ECHOES_SHOWN = 4


def room_lines(measured: Sequence[Document]) -> list[str]:
    """Of the beam in which the room leaves most doubt. A chamber gets no line."""
    room = max((one["room"] for one in measured), key=lambda room: room["floor_db"] or -float("inf"))
    if not room["identified"]:
        return [
            f"The room was not identified: {room['unexplained_db']:.0f} dB of the field is unexplained. "
            "Either its echoes are many and strong, or the unit is uncalibrated or faulty."
        ]
    if not (found := _room_text(room)):
        return []
    line = f"The room has {found}."
    if room["corrected"]:
        line += " The figures are those of the far field"
        line += "." if room["floor_db"] is None else f", down to a floor of {room['floor_db']:.0f} dB."
    elif room["floor_db"] is not None:
        line += f" That sets a floor of {room['floor_db']:.0f} dB under the figures."
    return [line]


def trim_room_lines(trim: Document) -> list[str]:
    """A trim would null an echo that it does not know of, so this is said wherever there is a null."""
    room = trim["room"]
    floors_db = [beam["room_floor_db"] for beam in trim["beams"] if beam["room_floor_db"] is not None]
    if floors_db:
        return [
            f"The room has {_room_text(room) or 'no echo that was identified'}. Trimming aimed at the far "
            f"field, but a null is only as good as the room, which is known down to {max(floors_db):.0f} dB."
        ]
    if all(beam["after"]["null_db"] is None for beam in trim["beams"]):
        return []
    state = "a check found no echo, but a weak one can pass it" if room["readings"] else "it was not checked"
    return [f"A null is only as good as the room: {state}."]


def _room_text(room: Document) -> str:
    parts = []
    if room["distance_m"] is not None:
        estimated = " (estimated)" if room["distance_estimated"] else ""
        parts.append(f"the source at {room['distance_m']:.3g} m{estimated}")
    if echoes := room["echoes"]:
        texts = [
            f"{one['level_db']:.0f} dB at {one['angle_deg']:.0f} deg" for one in echoes[:_MAX_ECHOES_SHOWN]
        ]
        if len(echoes) > _MAX_ECHOES_SHOWN:
            texts.append(f"{len(echoes) - _MAX_ECHOES_SHOWN} weaker")
        parts.append(f"{'an echo' if len(echoes) == 1 else 'echoes'} of {', '.join(texts)} from the source")
    if room["unexplained_db"] is not None:
        parts.append(f"unexplained scatter of {room['unexplained_db']:.0f} dB")
    return ", and ".join(parts)
