"""Hardware given by bit counts instead of a board file."""

from dataclasses import replace

from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.tomlfile import Section
from hwbeam.hardware.board import GENERIC_REGISTER, Board
from hwbeam.hardware.bus import BusSpec
from hwbeam.hardware.parts import Part, generic_part
from hwbeam.hardware.states import BIT_RANGES, STEP_RANGE_PS

DEFAULT_ATTEN_STEP_DB = 0.5


class HardwareSpec(Section):
    """The [hardware] table of a design file. Beside a board, it replaces that board's parts."""

    phase_bits: int | None = None
    atten_bits: int | None = None
    atten_step_db: float | None = None
    delay_bits: int | None = None
    delay_step_ps: float | None = None
    word_bits: int | None = None
    phase_only: bool = False
    dead_elements: list[int] | None = None

    def apply(self, array: Array, frequency_hz: float | None, board: Board | None) -> Board | None:
        """The board to quantize for; None where there is no hardware at all."""
        kept = {part.kind: part for part in board.parts} if board else {}
        parts = self._parts(
            kept.get("phase-shifter"), self._delay(kept.get("delay"), frequency_hz), kept.get("attenuator")
        )
        if parts is not None and array.band is not None:
            if self.word_bits is None:
                raise InputError(
                    f"a broadband board has FIR taps; give their size as {argument('word_bits')}"
                )
            parts = (generic_part("fir", "word bits", self.word_bits),)
        if parts is not None:
            kinds = {part.kind for part in parts}
            exact = "phase" if kinds == {"attenuator"} else None
            if (
                kinds <= {"phase-shifter", "delay"}
                and not self.phase_only
                and (board is None or "iq" in kept)
            ):
                exact = "amplitude"
            if board is None:
                board = Board("generic", array, parts, frequency_hz, exact=exact)
            else:
                stays_digital = board.bus_spec.kind == "memory" and parts[0].is_digital
                bus = (
                    board.bus_spec
                    if stays_digital
                    else BusSpec(wiring=list(board.bus.wiring) or None, behind=GENERIC_REGISTER)
                )
                board = replace(
                    board,
                    name=f"{board.name} (other parts)",
                    parts=parts,
                    exact=exact,
                    bus_spec=bus,
                    chip=None,
                    source=None,
                )
        if board is None:
            if self.dead_elements:
                raise InputError(
                    "dead elements need hardware to work around them; "
                    f"add {argument('board')} or {argument('phase_bits')}"
                )
            return None
        if array is not board.array:
            board = replace(board, array=array, source=None)
        return board.with_dead(self.dead_elements or ())

    def _parts(
        self, shifter: Part | None, delay: Part | None, attenuator: Part | None
    ) -> tuple[Part, ...] | None:
        sets_attenuator = self.atten_bits is not None or self.atten_step_db is not None
        sets_stages = sets_attenuator or self._sets_delay or self.phase_bits is not None or self.phase_only
        if self.word_bits is not None:
            if sets_stages:
                raise InputError(
                    f"{argument('word_bits')} describes an I/Q channel; "
                    "it excludes the phase, delay and attenuator options"
                )
            return (generic_part("iq", "word bits", self.word_bits),)
        if not sets_stages:
            return None
        if self.phase_bits is not None:
            require_range("phase bits", self.phase_bits, *BIT_RANGES["phase-shifter"])
            shifter = generic_part(
                "phase-shifter", "phase bits", self.phase_bits, step_deg=360 / 2**self.phase_bits
            )
        if self.phase_only:
            if sets_attenuator or (shifter or delay) is None:
                raise InputError(
                    f"{argument('phase_only', True)} needs a phase shifter ({argument('phase_bits')}) and no "
                    "attenuator options"
                )
            attenuator = None
        if sets_attenuator:
            attenuator = self._attenuator(attenuator)
        return tuple(part for part in (shifter, delay, attenuator) if part is not None)

    @property
    def _sets_delay(self) -> bool:
        return self.delay_bits is not None or self.delay_step_ps is not None

    def _delay(self, fitted: Part | None, frequency_hz: float | None) -> Part | None:
        if not self._sets_delay:
            return fitted
        bits = self.delay_bits if self.delay_bits is not None or fitted is None else fitted.bits
        step_ps = self.delay_step_ps if self.delay_step_ps is not None or fitted is None else fitted.step_ps
        if bits is None or step_ps is None:
            raise InputError(f"a delay needs both {argument('delay_bits')} and {argument('delay_step_ps')}")
        if frequency_hz is None:
            raise InputError(f"the phase of a delay depends on the frequency; add {argument('frequency_hz')}")
        require_range("the delay's step, in ps,", step_ps, *STEP_RANGE_PS)
        return generic_part("delay", "delay bits", bits, step_ps=step_ps).at_frequency(frequency_hz)

    def _attenuator(self, fitted: Part | None) -> Part:
        bits = self.atten_bits if self.atten_bits is not None or fitted is None else fitted.bits
        if bits is None:
            raise InputError(f"{argument('atten_step_db')} needs {argument('atten_bits')}")
        step = self.atten_step_db
        if step is None:
            step = (fitted.step_db if fitted else None) or DEFAULT_ATTEN_STEP_DB
        require_range("the attenuator's step, in dB,", step, 0.001, 60)
        return generic_part("attenuator", "attenuator bits", bits, step_db=step)
