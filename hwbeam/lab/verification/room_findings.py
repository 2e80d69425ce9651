"""What is known of the room in which a beam was measured. None of it is stored as the unit's."""

from dataclasses import dataclass
from typing import Any

from hwbeam.base.numeric import to_db


@dataclass(frozen=True)
class RoomFindings:
    """The default is a room that was taken for a perfect far field, unchecked."""

    readings: int = 0  # that were taken to check and to survey it
    distance_m: float | None = None
    distance_estimated: bool = False
    echoes: tuple[tuple[float, float], ...] = ()  # the level in dB, and the angle from the source in degrees
    unexplained: float = 0.0  # the rms field that no fitted term gives, as a share of the source's
    is_identified: bool = True  # False: no room with a sound unit in it explains the readings
    is_corrected: bool = False  # the figures are of the far field that the readings imply

    def document(self) -> dict[str, Any]:
        return {
            "readings": self.readings,
            "distance_m": self.distance_m,
            "distance_estimated": self.distance_estimated,
            "echoes": [{"level_db": level_db, "angle_deg": angle_deg} for level_db, angle_deg in self.echoes],
            "unexplained_db": share_db(self.unexplained),
            "identified": self.is_identified,
            "corrected": self.is_corrected,
        }


def share_db(share: float) -> float | None:
    return round(float(to_db(share)), 1) if share else None
