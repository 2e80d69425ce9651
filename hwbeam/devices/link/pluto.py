"""The Phaser kit's Pluto as a detector, and the search for the frequency of the kit's free-running source.

A mixer behind each ADAR1000 brings the signal down to the Pluto's two receivers, which are added here. The
mixers' local oscillator lies above the signal, so a tone appears at LO - signal - IF in the baseband.
"""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from hwbeam.array.directions import parse_frequency
from hwbeam.base.arguments import argument
from hwbeam.base.errors import LinkError, RequirementError, require_range, warn
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.base.units import DECIBELS, parse_quantity
from hwbeam.devices.link.iio import IIOD_PORT, IioClient, IioDevice
from hwbeam.devices.link.transport import Trace
from hwbeam.devices.link.unit_file import UnitFile
from hwbeam.devices.link.urls import host_and_port

FORWARDED_PORT = 50901  # the kit's Raspberry Pi passes this port on to the Pluto
# These five are as in Analog Devices' examples for the kit.
_IF_HZ = 2_200_000_000
_SAMPLE_RATE_HZ = 30_000_000
_BANDWIDTH_HZ = 10_000_000
_SAMPLES = 1024
_SEARCH_BAND_HZ = (10.0e9, 10.7e9)
_PLL_DIVIDER = 4  # between the oscillator and the ADF4159
_PLL_SETTLE_S = 0.002  # its loop locks in well under a millisecond
_GPIO_LEVELS = {"VCTRL_1": 1, "VCTRL_2": 1, "TR": 0, "RX_LOAD": 0, "TX_SW": 0}
_GPIO_LEVELS |= dict.fromkeys(("DIV_MR", "DIV_S0", "DIV_S1", "DIV_S2"), 0)
_TRANSMIT_GAIN_DB = -80  # nearly off
_FULL_SCALE = 2047  # of 12 bits
_OFFSET_HZ = -2e6  # where the tone is kept: clear of both the leakage at 0 Hz and the filter's edge
_DC_HZ = 0.3e6  # a tone is looked for from here to the edge
_EDGE_HZ = 4.6e6
_SEARCH_STEP_HZ = 4e6  # so that a tone hidden at 0 Hz in one step shows in the next
_MAX_DRIFT_HZ = 0.5e6  # past this the oscillator follows the tone
_MIN_SNR_DB = 20.0  # of one element; the strongest of 300 noise bins is about 8 dB above their mean
_CANDIDATES = 8  # peaks that are tried, in case the strongest are the receiver's own spurs
# A source this far from the design frequency moves a beam at 45 degrees by 0.15 degrees.
_FREQUENCY_TOLERANCE = 0.0025
# The flat-top window of Heinzel, Ruediger and Schilling (HFT70): a tone's level is right to 0.01 dB
# wherever it lies between two bins.
_FLAT_TOP = (1, -1.90796, 1.07349, -0.18199)

Listening = Callable[[], AbstractContextManager[Callable[[int], None]]]


@dataclass(frozen=True)
class PlutoSettings:
    KEYS: ClassVar = ("pluto", "gain_db", "source_hz")

    address: tuple[str, int] | None  # None: measure without it
    is_named: bool
    gain_db: int
    source_hz: float | None

    @classmethod
    def of(cls, options: Mapping[str, str], kit_host: str) -> Self:
        named = options.get("pluto")
        address = None
        if named is None:
            address = kit_host, FORWARDED_PORT
        elif named.lower() != "none":
            address = host_and_port(named, IIOD_PORT, "the iio:// option pluto")
        gain_db = parse_quantity(options.get("gain_db", "0"), "the iio:// option gain_db", DECIBELS)
        require_range("the iio:// option gain_db", gain_db, -3, 70)
        source_hz = parse_frequency(options["source_hz"]) if "source_hz" in options else None
        if source_hz is not None:
            require_range("the iio:// option source_hz", source_hz, 8e9, 12e9)
        return cls(address, named is not None, round(gain_db), source_hz)


@dataclass(frozen=True)
class _Peak:
    bin: int
    power: float  # of the two receivers together
    noise_power: float

    @property
    def is_clear(self) -> bool:
        return self.power > self.noise_power * 10 ** (_MIN_SNR_DB / 10)


class PlutoDetector:
    """It gives power: the source is not locked to the receiver. Nothing is touched until it is needed."""

    def __init__(
        self,
        kit: IioClient,
        settings: PlutoSettings,
        unit: UnitFile,
        listening: Listening,
        trace: Trace | None,
    ) -> None:
        self._kit = kit
        self._settings = settings
        self._unit = unit
        self._listening = listening
        self._trace = trace
        self._client: IioClient | None = None
        self._expected_hz = self._centre_hz = self._floor_db = 0.0
        self._source_hz: float | None = None
        self._bin_hz = np.fft.fftfreq(_SAMPLES, 1 / _SAMPLE_RATE_HZ)
        self._usable = np.flatnonzero((np.abs(self._bin_hz) > _DC_HZ) & (np.abs(self._bin_hz) < _EDGE_HZ))
        turns = 2 * np.pi * np.arange(_SAMPLES) / _SAMPLES
        self._window: Floats = np.cos(np.outer(turns, range(len(_FLAT_TOP)))) @ _FLAT_TOP / _SAMPLES

    @property
    def name(self) -> str:
        return f"the kit's Pluto (source at {_gigahertz(self._found_hz())})"

    @property
    def floor_db(self) -> float:
        self._found_hz()
        return self._floor_db

    def expect(self, frequency_hz: float) -> None:
        """A job begins, for beams at this frequency. The source may have been moved or changed since."""
        self._expected_hz = frequency_hz
        self._source_hz = None

    def close(self) -> None:
        if self._client is not None:
            self._client.close()  # which also closes its buffer
            self._client = None

    def read(self) -> complex:
        source_hz = self._found_hz()
        spectra = self._spectra()
        peak = self._peak_near(spectra, source_hz, 2 * _MAX_DRIFT_HZ)
        if peak.is_clear:  # in a null of both halves, the tone is taken to be where it was last seen
            self._source_hz = source_hz = self._frequency_of(peak)
        amplitude = abs(spectra[self._bin_of(source_hz)].sum())
        if abs(self._centre_hz - source_hz - _OFFSET_HZ) > _MAX_DRIFT_HZ:
            self._tune(source_hz + _OFFSET_HZ)
        return float(amplitude)

    def _found_hz(self) -> float:
        if self._source_hz is None:
            self._set_up()
            with self._listening() as listen_on:
                source_hz = self._search(listen_on)
                self._floor_db = self._measure_floor(listen_on, source_hz)
            self._source_hz = source_hz
            self._unit.update(source_hz=source_hz)
            if self._expected_hz and abs(source_hz / self._expected_hz - 1) > _FREQUENCY_TOLERANCE:
                warn(
                    f"the source is at {_gigahertz(source_hz)}, so that is where this measures, and not at "
                    f"{_gigahertz(self._expected_hz)}; for beams that point right at the source's frequency, "
                    f"give {argument('frequency_hz', f'{source_hz / 1e9:.3f}GHz')} to calibrate and flash"
                )
        return self._source_hz

    def _search(self, listen_on: Callable[[int], None]) -> float:
        """Where the source is said or known to be, and then the whole band."""
        named = self._settings.source_hz
        guesses = (
            [named] if named else [one for one in (self._expected_hz, self._unit.record.source_hz) if one]
        )
        low, high = (named - 5 * _SEARCH_STEP_HZ, named + 5 * _SEARCH_STEP_HZ) if named else _SEARCH_BAND_HZ
        listen_on(0)
        for centres in ([one + _OFFSET_HZ for one in guesses], np.arange(low, high + 1, _SEARCH_STEP_HZ)):
            if (found := self._strongest_tone([float(one) for one in centres])) is not None:
                return found
        raise RequirementError(
            f"the kit hears no source between {_gigahertz(low)} and {_gigahertz(high)}; switch it on and "
            f"point it at the array, or raise the iio:// option gain_db. {argument('measure', False)} "
            "flashes without measuring" + (f". Also, {self._doubt}" if self._doubt else "")
        )

    def _strongest_tone(self, centres_hz: list[float]) -> float | None:
        heard = []
        for centre_hz in centres_hz:
            self._tune(centre_hz)
            peak = self._peak(self._spectra(), self._usable)
            if peak.is_clear:
                heard.append((peak.power, self._frequency_of(peak)))
        for power, frequency_hz in sorted(heard, reverse=True)[:_CANDIDATES]:
            if self._follows_the_oscillator(frequency_hz, power):
                return frequency_hz
        return None

    def _follows_the_oscillator(self, frequency_hz: float, power: float) -> bool:
        """A spur of the receiver, or the image of a tone, does not. This leaves the oscillator tuned."""
        for offset_hz in (-1.5 * _OFFSET_HZ, _OFFSET_HZ):
            self._tune(frequency_hz + offset_hz)
            peak = self._peak_near(self._spectra(), frequency_hz, _DC_HZ)
            if not peak.is_clear or not 0.1 < peak.power / power < 10:
                return False
        return True

    def _measure_floor(self, listen_on: Callable[[int], None], source_hz: float) -> float:
        """The noise in a reading, in dB below all elements at full gain and in phase."""
        total = 0.0
        noise_power = 0.0
        for channel in range(4):
            listen_on(channel)
            spectra = self._spectra()
            peak = self._peak_near(spectra, source_hz, _DC_HZ)
            total = total + np.abs(spectra[peak.bin]).sum()
            noise_power = max(noise_power, peak.noise_power)
        return min(max(10 * math.log10(noise_power / total**2), -200), -10)

    def _frequency_of(self, peak: _Peak) -> float:
        return self._centre_hz - float(self._bin_hz[peak.bin])

    def _bin_of(self, frequency_hz: float) -> int:
        return int(np.abs(self._centre_hz - frequency_hz - self._bin_hz).argmin())

    def _peak_near(self, spectra: Complexes, frequency_hz: float, reach_hz: float) -> _Peak:
        is_near = np.abs(self._centre_hz - frequency_hz - self._bin_hz) <= reach_hz
        return self._peak(spectra, np.flatnonzero(is_near))

    def _peak(self, spectra: Complexes, bins: np.ndarray) -> _Peak:
        power = (np.abs(spectra) ** 2).sum(axis=1)
        best = int(bins[power[bins].argmax()])
        # For two receivers' noise, the median power is 0.84 of the mean. Rounding sets the lowest noise.
        noise_power = max(
            float(np.median(power[self._usable])) / 0.84, float(self._window @ self._window) / 3
        )
        return _Peak(best, float(power[best]), noise_power)

    def _spectra(self) -> Complexes:
        """One column for each receiver."""
        assert self._client is not None
        samples = self._client.capture(self._converter, _SAMPLES, 4)
        if np.abs(samples).max() >= _FULL_SCALE:
            raise RequirementError(
                "the Pluto is overloaded; move the source away, or lower the iio:// option gain_db"
            )
        return np.fft.fft((samples[:, 0::2] + 1j * samples[:, 1::2]) * self._window[:, None], axis=0)

    def _tune(self, centre_hz: float) -> None:
        """A signal at `centre_hz` then lies at 0 Hz."""
        divided_hz = round((centre_hz + _IF_HZ) / _PLL_DIVIDER)
        self._kit.write(self._pll, "frequency", divided_hz, "OUTPUT altvoltage0")
        self._centre_hz = divided_hz * _PLL_DIVIDER - _IF_HZ
        time.sleep(_PLL_SETTLE_S)

    def _set_up(self) -> None:
        self.close()
        self._client = client = self._connect()
        radio = _require(client, "ad9361-phy")
        self._converter = _require(client, "cf-ad9361-lpc")
        formats = [one.sample_format or "" for one in self._converter.channels if one.sample_format]
        if len(formats) < 4 or radio.channel("voltage1") is None:
            raise LinkError(f"{client.name} has one receiver; the kit needs it set up for two (2r2t)")
        if any(one.lower() != "le:s12/16>>0" for one in formats):
            raise LinkError(f"{client.name} gives samples as {formats[0]}, which is not a Pluto's format")
        self._check_receiver(client.attributes.get("hw_serial"))
        client.write(radio, "sampling_frequency", _SAMPLE_RATE_HZ, "INPUT voltage0")
        client.write(radio, "rf_bandwidth", _BANDWIDTH_HZ, "INPUT voltage0")
        client.write(radio, "frequency", _IF_HZ, "OUTPUT altvoltage0")
        for channel in ("voltage0", "voltage1"):
            client.write(radio, "gain_control_mode", "manual", f"INPUT {channel}")
            client.write(radio, "hardwaregain", self._settings.gain_db, f"INPUT {channel}")
            client.write(radio, "hardwaregain", _TRANSMIT_GAIN_DB, f"OUTPUT {channel}")
        self._set_up_oscillator()
        client.open_buffer(self._converter, _SAMPLES, 4)

    def _connect(self) -> IioClient:
        assert self._settings.address is not None
        is_with_kit = not self._settings.is_named and self._kit.find("ad9361-phy") is not None
        host, port = self._kit.address if is_with_kit else self._settings.address
        try:
            return IioClient(host, port, f"the kit's Pluto at {host}:{port}", self._trace)
        except LinkError as error:
            raise LinkError(
                f"{error}. Give its address as {self._kit.name}?pluto=HOST[:PORT], "
                "or ?pluto=none to do without it"
            ) from error

    def _check_receiver(self, serial: str | None) -> None:
        if self._unit.record.receiver_serial not in (None, serial):
            warn(
                f"{self._kit.name} has another Pluto than before, or is another kit; "
                "the receivers are part of a calibration, so calibrate again"
            )
        self._unit.update(receiver_serial=serial)

    def _set_up_oscillator(self) -> None:
        kit = self._kit
        gpio = _require(self._kit, "one-bit-adc-dac")
        outputs = {kit.channel_label(gpio, one).upper(): one for one in gpio.channels if one.is_output}
        for label, channel in outputs.items():
            if label in _GPIO_LEVELS:
                kit.write(gpio, "raw", _GPIO_LEVELS[label], channel)
        self._doubt = ""
        if missing := sorted(_GPIO_LEVELS.keys() - outputs.keys()):
            self._doubt = (
                f"{kit.name} has no GPIO labelled {', '.join(missing)}, so its oscillator may not be "
                "switched in; check that its CN0566 overlay is loaded"
            )
            warn(self._doubt)
        self._pll = _require(kit, "adf4159")
        kit.write(self._pll, "ramp_mode", "disabled", "OUTPUT altvoltage0")
        kit.write(self._pll, "powerdown", 0, "OUTPUT altvoltage0")


def _require(client: IioClient, name: str) -> IioDevice:
    device = client.find(name)
    if device is None:
        raise LinkError(f"{client.name} has no {name} device, which measuring needs")
    return device


def _gigahertz(frequency_hz: float) -> str:
    return f"{round(frequency_hz / 1e9, 4):g} GHz"
