"""Bus drivers on the host: the same steps, byte for byte, that the generated C drivers carry out."""

from collections.abc import Iterable, Sequence

from hwbeam.base.numeric import Ints
from hwbeam.hardware import startup
from hwbeam.hardware.board import Board
from hwbeam.hardware.bus import NO_ELEMENT, Group
from hwbeam.hardware.chips import Write
from hwbeam.hardware.steps import Latch, SetControl, Step, Transfer
from hwbeam.hardware.words import WordPiece, whole_bytes

AMPLIFIER_CHECK_MS = 100


def chip_check_ms(board: Board) -> int:
    """How often running chips are checked; 0 is never."""
    stated = board.firmware.chip_check_ms
    if stated is not None:
        return stated
    return 0 if board.bus.amplifiers is None else AMPLIFIER_CHECK_MS


def has_fast_updates(board: Board) -> bool:
    """Whether a beam sends only the registers that change.

    A chip that needs no settings gets them all, since that alone makes up for a loss of power.
    """
    chip = board.chip
    return chip is not None and any(write != chip.soft_reset for write in chip.startup)


def ram_positions(board: Board, modes: Sequence[str]) -> list[int] | None:
    """Each beam's position in the beam RAM; None if the board does not use it, or the table is too long."""
    if board.chip is None or board.chip.beam_ram is None or not board.bus_spec.beam_ram:
        return None
    if max(modes.count("rx"), modes.count("tx")) > board.chip.beam_ram.positions:
        return None
    return [modes[:beam].count(mode) for beam, mode in enumerate(modes)]


def ram_overflow(board: Board, modes: Sequence[str]) -> str | None:
    """A warning, if the board uses its beam RAM and these beams do not fit."""
    if (
        board.chip is None
        or board.chip.beam_ram is None
        or not board.bus_spec.beam_ram
        or ram_positions(board, modes)
    ):
        return None
    return (
        f"the beam RAM holds {board.chip.beam_ram.positions} beams for each direction, "
        "and this table has more; "
        "its beams are written register by register, which is slower"
    )


def partner_beam(board: Board, modes: Sequence[str], beam: int) -> int | None:
    """With an external TR signal, the n-th receive and the n-th transmit beam are applied together."""
    if board.bus_spec.tr_control != "external":
        return None
    others = [index for index, mode in enumerate(modes) if mode != modes[beam]]
    rank = modes[:beam].count(modes[beam])
    return others[rank] if rank < len(others) else None


class WordDriver:
    """For parts that take serial words: shift registers, phase shifters, attenuators and DACs."""

    def __init__(self, board: Board) -> None:
        self._bus = board.bus
        self._sent_words = [part.sent_words() for part in board.channel.parts for _ in part.field_names]
        self._sign_flips = [part.sign_flip for part in board.channel.parts for _ in part.field_names]

    def start(self, with_reset: bool = True) -> list[Step]:
        steps: list[Step] = [SetControl(line, level) for line, level in self._bus.control_lines.items()]
        for group in self._bus.groups:
            for line in range(group.first_line, group.first_line + group.lines):
                steps += [step for bits in group.startup for step in self._frame(bits, line)]
        return steps

    def shutdown(self) -> list[Step]:
        return []

    def stop(self) -> list[Step]:
        return []

    def apply(self, codes: Ints, mode: str = "rx", position: int | None = None) -> list[Step]:
        """`codes` has one row for each element."""
        steps: list[Step] = []
        for group in self._bus.groups:
            words = [self._word(group, number, codes) for number in range(group.words)]
            if group.kind == "shift-chain":
                steps += self._frame("".join(reversed(words)), group.first_line)
                continue
            for number in reversed(range(group.words)):
                line = group.first_line + number if group.lines > 1 else group.first_line
                steps += self._frame(words[number], line)
        if "ldac" in self._bus.control_lines:
            steps += [SetControl("ldac", 0), SetControl("ldac", 1)]
        return steps

    def _word(self, group: Group, number: int, codes: Ints) -> str:
        places = range(number * group.elements_per_word, (number + 1) * group.elements_per_word)
        body = (
            self._bits(piece, codes[group.wiring[place]].tolist(), group.addresses[place])
            for place in reversed(places)
            for piece in group.word
        )
        return group.head + "".join(body) + group.tail

    def _bits(self, piece: WordPiece, code: Sequence[int], address: int) -> str:
        value = address if piece.is_address else piece.constant
        if piece.field is not None:
            words = self._sent_words[piece.field]
            value = words[code[piece.field]] if words else code[piece.field] ^ self._sign_flips[piece.field]
        bits = f"{value >> piece.first_bit & 2**piece.bits - 1:0{piece.bits}b}"
        return bits[::-1] if piece.lsb_first else bits

    def _frame(self, bits: str, line: int) -> list[Step]:
        data = whole_bytes(bits)
        return [Transfer(data, (line,))] if self._bus.lines_are_selects else [Transfer(data), Latch(line)]


class ChipDriver:
    """For beamformer chips. It remembers what it has sent, so carry out every list that it returns."""

    def __init__(self, board: Board) -> None:
        assert board.chip is not None
        self._board = board
        self._chip = board.chip
        self._bus = board.bus
        self._is_stopped = False  # since the last transmit beam
        self._reset()

    def forget(self) -> None:
        """Makes the next beam of each direction write every register."""
        self._held: dict[str, list[dict[int, int]]] = {}  # each chip's channel registers, by direction
        self._turns = {"rx": 0, "tx": 0}

    def _reset(self) -> None:
        self.forget()
        self._enabled = {mode: [0] * len(self._bus.chips) for mode in ("rx", "tx")}
        self._may_transmit = False  # what the T/R register and line were last told
        self._uses_ram = False

    def start(self, with_reset: bool = True) -> list[Step]:
        """Without the soft reset, running chips keep their beam and any bias that other software has set."""
        self._reset()
        steps = startup.startup_sequence(self._chip, self._bus)
        if not with_reset:
            steps = [one for one in steps if not (isinstance(one, startup.RegisterWrite) and one.is_reset)]
        if self._bus.amplifiers is None:
            return self._steps(steps)
        power_up = startup.power_up(self._chip, self._bus, chip_check_ms(self._board))
        return self._steps(steps + power_up.steps) + self.check()

    def check(self) -> list[Step]:
        """Reads the gates' supply, the start-up's mark, and every register that sets a gate or the direction.

        The chips must have been started, and be readable.
        """
        chip = self._chip
        bus = self._bus
        mark = {write.address: write.value for write in startup.started_mark(chip)}
        control = [startup.direction_write(chip, bus, self._may_transmit)] if bus.can_transmit else []
        if bus.amplifiers is not None and chip.beam_ram is not None:
            control.append(chip.beam_ram.use if self._uses_ram else chip.beam_ram.bypass)
        expected = [
            mark | startup.running_bias(chip, bus, number) | {one.address: one.value for one in control}
            for number in range(len(bus.chips))
        ]
        return self._steps(startup.check_gate_supply(bus) + startup.read_back(chip, bus, expected))

    def stop(self) -> list[Step]:
        """Switches to receive. An external TR signal is ignored from now until the next transmit beam."""
        if not self._bus.can_transmit:
            return []
        self._is_stopped = True
        return self._set_direction(False)

    def shutdown(self) -> list[Step]:
        """Switches the drain off and pinches off every gate. Call `start` before the next beam."""
        return self._steps(startup.shutdown_sequence(self._chip, self._bus))

    def store(self, codes: Ints, mode: str, position: int) -> list[Step]:
        """Writes one beam into the beam RAM, without applying it."""
        return [
            self._write(number, address, value)
            for number in range(len(self._bus.chips))
            for address, value in self._chip.ram_contents(
                self._channels(codes, number), mode, position
            ).items()
        ]

    def apply(self, codes: Ints, mode: str = "rx", position: int | None = None) -> list[Step]:
        """Loads a beam and switches to its direction. With `position`, it is recalled from the beam RAM."""
        if mode == "tx":
            self._bus.require_transmit(self._board.name)
        path = self._chip.path(mode)
        enabled = self._enabled[mode]
        wanted = []
        steps: list[Step] = []
        trusted = self._trusted(mode)
        held = []
        for number in range(len(self._bus.chips)):
            registers = self._chip.registers(self._channels(codes, number), mode)
            held.append(dict(registers))
            wanted.append(registers.pop(path.enable.address) if path.enable else 0)
            if position is None:
                changes = [one for one in registers.items() if one not in trusted[number].items()]
                steps += [self._write(number, address, value) for address, value in changes]
            if path.enable is None:
                continue
            # The enable register acts at once. So a channel is switched on before the load, and off after it.
            is_due = position is None and path.enable.address not in trusted[number]
            if is_due or not enabled[number] or wanted[number] & ~enabled[number]:
                enabled[number] |= wanted[number]
                steps.append(self._write(number, path.enable.address, enabled[number]))
        if position is None and has_fast_updates(self._board):
            self._held[mode] = held
        steps += self._choose_source(mode, position) + self._load(mode)
        for number, value in enumerate(wanted):
            if path.enable and enabled[number] != value:
                enabled[number] = value
                steps.append(self._write(number, path.enable.address, value))
        return steps + self._switch(mode)

    def read(self, number: int, addresses: Iterable[int]) -> list[Step]:
        """One transfer with `reads` set for each address, between the writes that enable the data output."""
        on, off = (
            self._steps(startup.allow_reads(self._chip, self._bus, number, one)) for one in (True, False)
        )
        return [*on, *(self._read(number, address) for address in addresses), *off]

    def expected_registers(
        self, codes: Ints, mode: str = "rx", position: int | None = None, settings: bool = True
    ) -> list[dict[int, int]]:
        """What each chip holds while this beam is applied; with `settings`, the start-up values too."""
        chip = self._chip
        bus = self._bus
        common = {}
        if settings:
            writes = [*chip.startup, *(chip.transmit.startup if chip.transmit and mode == "tx" else ())]
            # The last receive beam sets its enable register, and reading itself changes another.
            changing = [chip.enable, chip.read_back.on if chip.read_back else None]
            skipped = {one.address for one in changing if one is not None}
            common = {write.address: write.value for write in writes if write.address not in skipped}
        state = []
        if bus.spec.tr_control == "external" and mode == "rx":  # the pin has control, unless it is stopped
            common.pop(startup.direction_write(chip, bus, False).address, None)
        elif bus.can_transmit:
            state.append(startup.direction_write(chip, bus, mode == "tx"))
        if chip.beam_ram is not None and bus.spec.beam_ram:
            state.append(chip.beam_ram.bypass if position is None else chip.beam_ram.use)
        expected = []
        for number in range(len(bus.chips)):
            channels = self._channels(codes, number)
            beam = chip.registers(channels, mode)
            if position is not None:
                enable = chip.path(mode).enable
                beam = chip.ram_contents(channels, mode, position) | (
                    {enable.address: beam[enable.address]} if enable else {}
                )
            bias = startup.running_bias(chip, bus, number) if settings else {}
            expected.append(common | bias | {write.address: write.value for write in state} | beam)
        return expected

    def _trusted(self, mode: str) -> list[dict[int, int]]:
        """The registers that need no write if they keep their value. This uses up what was remembered.

        Each beam writes one register in turn anyway, so that a write that was damaged does not last.
        """
        held = self._held.pop(mode, None)
        if held is None:
            self._turns[mode] = 0
            return [{} for _ in self._bus.chips]
        places = [(registers, address) for registers in held for address in registers]
        self._turns[mode] = (self._turns[mode] + 1) % len(places)
        registers, address = places[self._turns[mode]]
        del registers[address]
        return held

    def _channels(self, codes: Ints, number: int) -> list[list[int] | None]:
        return [
            None if one == NO_ELEMENT else codes[one].tolist() for one in self._bus.chips[number].elements
        ]

    def _choose_source(self, mode: str, position: int | None) -> list[Step]:
        ram = self._chip.beam_ram
        steps = []
        if ram is not None and self._uses_ram != (position is not None):
            self._uses_ram = position is not None
            steps += self._write_all(ram.use if self._uses_ram else ram.bypass)
        if ram is not None and position is not None:
            fetch = Write(address=ram.fetch(mode), value=ram.fetch_flag | position)
            steps += [*self._write_all(fetch), Transfer(b"\0")]  # a fetch needs six more clocks
        return steps

    def _load(self, mode: str) -> list[Step]:
        if self._bus.spec.load == "spi":
            return self._write_all(self._chip.path(mode).load)
        return [SetControl("tx_load" if mode == "tx" else "rx_load", level) for level in (1, 0)]

    def _switch(self, mode: str) -> list[Step]:
        if mode == "tx":
            self._is_stopped = False
        may_transmit = not self._is_stopped if self._bus.spec.tr_control == "external" else mode == "tx"
        return [] if may_transmit == self._may_transmit else self._set_direction(may_transmit)

    def _set_direction(self, may_transmit: bool) -> list[Step]:
        self._may_transmit = may_transmit
        if self._bus.spec.tr_control == "pin":
            return [SetControl("tr", int(may_transmit))]
        return self._write_all(startup.direction_write(self._chip, self._bus, may_transmit))

    def _steps(self, sequence: Iterable[startup.ChipStep]) -> list[Step]:
        steps: list[Step] = []
        for one in sequence:
            if isinstance(one, startup.RegisterWrite):
                steps.append(self._write(one.chip, one.address, one.value))
            elif isinstance(one, startup.RegisterCheck):
                steps.append(self._read(one.chip, one.address, one.value))
            else:
                steps.append(one)
        return steps

    def _write(self, number: int, address: int, value: int) -> Transfer:
        place = self._bus.chips[number]
        return Transfer(_frame(place.address << self._chip.address_shift | address, value), (place.select,))

    def _read(self, number: int, address: int, expect: int | None = None) -> Transfer:
        assert self._chip.read_back is not None
        write = self._write(number, self._chip.read_back.flag | address, 0)
        return Transfer(write.data, write.selects, reads=True, expect=expect)

    def _write_all(self, write: Write) -> list[Step]:
        """With every select low, so that all chips act together."""
        prefixes = self._chip.common_prefixes(place.address for place in self._bus.chips)
        selects = tuple(range(self._bus.lines))
        return [Transfer(_frame(prefix | write.address, write.value), selects) for prefix in prefixes]


def _frame(header: int, value: int) -> bytes:
    return header.to_bytes(2) + bytes([value])


def bus_driver(board: Board) -> WordDriver | ChipDriver:
    return WordDriver(board) if board.chip is None else ChipDriver(board)
