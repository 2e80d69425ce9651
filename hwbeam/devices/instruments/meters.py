"""Power meters. They are driven as analysers are, but have no span, and can read below zero watts."""

import math

from hwbeam.base.errors import LinkError
from hwbeam.devices.instruments.benchfile import DetectorSpec
from hwbeam.devices.instruments.changes import plain
from hwbeam.devices.instruments.closing import warn_on_closing
from hwbeam.devices.instruments.detectors import MAX_READING_DB
from hwbeam.devices.instruments.scpi import INVALID, ScpiAnalyser

_NOT_A_NUMBER = 9.905e37  # between SCPI's infinity, 9.9e37, and its not-a-number, 9.91e37
_LEAST_W = 1e-15  # far below any sensor's noise
_MOST_NEGATIVE_W = -1e-3  # no sensor's noise or zero error comes near this
_FLOOR_MARGIN_DB = 10.0  # the largest of many samples of noise lies some 5 dB above their rms
_TRIES = 6  # noise is above zero half of the time
_UNITS = {"W": "W", "WATT": "W", "DBM": "dBm"}


class PowerMeter(ScpiAnalyser):
    def __init__(self, spec: DetectorSpec, frequency_hz: float, floor_db: float) -> None:
        self._floor_db = floor_db
        self._highest_w = 0.0
        self._lowest_w = 0.0
        self._has_read_nothing = False
        super().__init__(spec, frequency_hz)

    def read(self) -> complex:
        """The root of the power in milliwatts.

        A power below zero is noise, and its size is taken: that is a level at the floor, where zero would
        claim a null of any depth. In dBm such a reading has no size, and is repeated.
        """
        for _ in range(_TRIES):
            if power_w := self._power_w():
                break
        self._highest_w = max(self._highest_w, power_w)
        self._lowest_w = min(self._lowest_w, power_w)
        self._has_read_nothing |= power_w == 0
        size_w = abs(power_w) or self._highest_w * 10 ** (self._floor_db / 10)
        return complex(math.sqrt(1000 * max(size_w, _LEAST_W)))

    def close(self) -> None:
        super().close()
        advice = "zero the sensor, raise the source's power, or set floor_db in the bench file"
        if self._has_read_nothing:
            warn_on_closing(
                f"{self.name} read no power at times, which was taken as {self._floor_db:g} dB; {advice}"
            )
        elif self._lowest_w < 0 < self._highest_w:
            noise_db = 10 * math.log10(-self._lowest_w / self._highest_w)
            if noise_db > self._floor_db + _FLOOR_MARGIN_DB:
                warn_on_closing(
                    f"{self.name} read as low as {self._lowest_w:.2g} W, so its floor is nearer "
                    f"{noise_db:.0f} dB than {self._floor_db:g} dB; {advice}"
                )

    def _set_up(self) -> None:
        """The unit is asked for last, since the bench file's setup may have changed it."""
        super()._set_up()
        self._unit: str = self._dialect.unit
        query = self._dialect.unit_query
        if query and (reply := self._session.ask_if_known(query)) is not None:
            if plain(reply) not in _UNITS:
                raise LinkError(f"{self.name} reads in {reply[:20]}; set it to watts or dBm")
            self._unit = _UNITS[plain(reply)]

    def _power_w(self) -> float:
        query = self._measure()
        reply = self._session.ask(query)
        errors = self._session.all_errors()
        if faults := [one for one in errors if not self._session.is_harmless(one)]:
            raise LinkError(f"{self.name} reports an error after a reading: {'; '.join(faults)}")
        try:
            value = float(reply.partition(",")[0])
        except ValueError:
            value = math.nan
        if self._unit == "dBm" and (value < -INVALID or (errors and value > _NOT_A_NUMBER)):
            return 0.0
        answered = f"{self.name} answered {query} with {reply[:60]!r}"
        if INVALID < value < _NOT_A_NUMBER or value == math.inf:
            raise LinkError(f"{answered}: it is overloaded; lower the source's power, or add an attenuator")
        if not abs(value) < INVALID:
            raise LinkError(f"{answered}, which is no reading; check that its sensor is connected and zeroed")
        if self._unit == "dBm":
            return 10 ** (min(value, MAX_READING_DB) / 10 - 3)
        if value < _MOST_NEGATIVE_W:
            raise LinkError(f"{answered}, which is no power in watts; check the dialect's unit")
        return value
