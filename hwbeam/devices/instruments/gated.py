"""A network analyser whose readings are gated in time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from hwbeam.base.errors import InputError, LinkError, warn
from hwbeam.base.numeric import Complexes, phasor
from hwbeam.base.operating import Mode
from hwbeam.devices.instruments.detectors import DetectorDriver
from hwbeam.devices.instruments.gating import TimeGate
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board

_PROBES = 8  # sweeps that find the direct path: enough that no chance null hides it


class GatedAnalyser(DetectorDriver):
    """The direct path is found once for each mode and frequency, and the gate then stays.

    It cannot be found from a reading, where the beam may have a null on the source and its peak on an echo.
    """

    coherent = can_sweep = True

    def __init__(
        self,
        analyser: DetectorDriver,
        gate: TimeGate,
        device: Device,
        board: Board,
        facing_source: Callable[[], AbstractContextManager[None]],
        settle: Callable[[], None],
    ) -> None:
        if not (analyser.coherent and analyser.can_sweep):
            raise InputError(
                f"a gate needs sweeps with a phase, and {analyser.name} has none; remove gate_span_hz"
            )
        self.name = f"{analyser.name}, gated against echoes over {gate.text(gate.resolved_s)} late"
        self.identity = analyser.identity
        self.can_tune = analyser.can_tune
        self._analyser = analyser
        self._gate = gate
        self._device = device
        self._board = board
        self._facing_source = facing_source
        self._settle = settle
        self._frequency_hz = board.frequency_hz or 0.0
        self._direct_s: dict[tuple[Mode, float], float] = {}
        self._has_warned = False

    def read(self) -> complex:
        return self.read_sweep([self._frequency_hz])[0]

    def read_sweep(self, frequencies_hz: Sequence[float]) -> list[complex]:
        mode = self._device.state().mode
        if new_hz := [hertz for hertz in frequencies_hz if (mode, hertz) not in self._direct_s]:
            self._find_direct_paths(mode, new_hz)
        return [self._gate.value(self._sweep(hertz), self._direct_s[mode, hertz]) for hertz in frequencies_hz]

    def tune(self, frequency_hz: float) -> None:
        self._analyser.tune(frequency_hz)
        self._frequency_hz = frequency_hz

    def _sweep(self, centre_hz: float) -> Complexes:
        sweep = np.array(self._analyser.read_sweep(self._gate.frequencies_hz(centre_hz)), complex)
        if not np.isfinite(sweep).all():
            raise LinkError(f"{self._analyser.name} gave a reading that is not a number")
        return sweep

    def _find_direct_paths(self, mode: Mode, frequencies_hz: Sequence[float]) -> None:
        """At random phases the array has no beam on average, so every path counts by its own strength."""
        sizes = (self._board.element_gains != 0).astype(float)
        if mode == "tx":  # no channel transmits more than it was asked to
            sizes = np.abs(self._board.channel.gains(self._device.codes()))
        weights = sizes * phasor(2 * np.pi * np.random.default_rng(0).random((_PROBES, len(sizes))))
        with self._keeping_beam(mode), self._facing_source():
            probes = [self._probe(one, mode, frequencies_hz) for one in weights]
            for hertz, sweeps in zip(frequencies_hz, np.swapaxes(probes, 0, 1), strict=True):
                self._direct_s[mode, hertz] = self._gate.find_direct_path(sweeps)
                if not self._has_warned and (shortcoming := self._gate.shortcoming(sweeps)):
                    self._check_channels(weights[0], mode, hertz)
                    warn(shortcoming)
                    self._has_warned = True

    def _check_channels(self, weights: Complexes, mode: Mode, hertz: float) -> None:
        """Turning one channel by half a turn shows its own path, which tells a long cable from an echo."""
        (before,) = self._probe(weights, mode, [hertz])
        changes = {}
        for element in np.flatnonzero(weights).tolist():
            turned = weights.copy()
            turned[element] *= -1
            (after,) = self._probe(turned, mode, [hertz])
            changes[element] = (after - before) / weights[element]
        self._gate.check_channels(changes, self._direct_s[mode, hertz])

    def _probe(self, weights: Complexes, mode: Mode, frequencies_hz: Sequence[float]) -> list[Complexes]:
        self._device.set_codes(self._board.channel.nearest(weights), mode)
        self._settle()
        sweeps = [self._sweep(hertz) for hertz in frequencies_hz]
        self._device.check_reading()
        return sweeps

    @contextmanager
    def _keeping_beam(self, mode: Mode) -> Iterator[None]:
        """After an error nothing is applied again: the job itself leaves the board safe."""
        device = self._device
        beam = device.state().active_beam
        codes = device.codes()
        yield
        if beam is None:
            device.set_codes(codes, mode)
        else:
            device.select(beam)
        self._settle()
