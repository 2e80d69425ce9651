"""A random life of a transmitting board, with a record of what its host has asked for.

For a long run: `python -m tests.firmware.random_faults SEEDS`.
"""

import math
import random
import re
import struct
import sys
import tempfile
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import hwbeam
from hwbeam.base.operating import OperatingPoint
from hwbeam.devices.link.framing import encode_frame
from hwbeam.targets.table.quantize import broadside_table
from tests.emulators import failing as wire_protocol
from tests.emulators.failing import HOLD, OK, ON_TRIGGER, PARTS_NOT_READY, TICK_MS, FailingBoard, crc_of
from tests.emulators.linked import build_library, steer_request
from tests.steering.units import steerable_table
from tests.support import ROOT

# docs/transmit.md: the check interval, one turn of the main loop, and the check itself.
BOUND_MS = 100 + TICK_MS + 4
POWER_GOOD = ("drain_settle_ms = 50", 'drain_settle_ms = 50\npower_good = "active-high"')
BOARDS = {
    "spi": (POWER_GOOD,),
    "pins": (
        ('tr_control = "spi"', 'tr_control = "pin"\nload = "pins"'),
        ("beam_ram = true", ""),
        ("drain_settle_ms = 50", "drain_settle_ms = 300"),
    ),
    "external": (('tr_control = "spi"', 'tr_control = "external"'),),
    "no-amplifiers": (
        (r"(?s)pinch_off_v.*?drain_settle_ms = 50", 'kind = "none"'),
        ("baud = ", "chip_check_ms = 100\nbaud = "),
    ),
}
EEPROM = (
    "-DHWB_ERASE_IS_QUICK=1",
    "-DHWB_WRITE_US_PER_BYTE=3400",
)  # an Uno's; the others erase flash for 2 s
FLAGS = {"spi": EEPROM, "no-amplifiers": EEPROM}
MODES_OFFSET = 40  # in an image with two fields
BOTH = ("rx", "tx")
NO_TEMPERATURE = -32768
TABLES = ("r", "rrr", "t", "tt", "rt", "rrtt", "tr")
EVENTS = {  # and how often each comes
    "select": 6,
    "set_codes": 4,
    "steer": 4,
    "call_from_program": 3,
    "step": 2,
    "trigger": 2,
    "flash": 3,
    "use_built_in": 1,
    "start_parts": 5,
    "stop": 2,
    "renew": 1,
    "look": 4,
    "label": 1,
    "pause": 6,
    "lose_link": 1,
    "reset": 3,
    "brown_out": 1,
    "lose_gate_supply": 1,
    "flip": 6,
    "damage_register": 2,
    "damage_storage": 3,
    "damage_modes": 2,
}


def table_of(board, letters, seed=0):
    """One beam for each letter: r receives, and t transmits."""
    codes = np.random.default_rng(seed).integers(0, [128, 217], (len(letters), len(board.array), 2))
    points = [OperatingPoint(board.frequency_hz, f"{letter}x") for letter in letters]
    return hwbeam.Table.for_board(board, codes, None, points)


class Life:
    """The record errs toward "asked" wherever the outcome depends on timing, so a failure is a real one."""

    def __init__(self, board, library, seed, events=EVENTS, steers=False):
        self.random = random.Random(seed)
        self.events = events
        self.history = []
        self.unit = FailingBoard(board, library, boot=False)
        self.wire = self.unit.wire
        self.is_external = board.bus_spec.tr_control == "external"
        for chip in self.wire.parts:
            chip.tr_pin = self.is_external
        self.built_in = steerable_table(board, BOTH) if steers else broadside_table(board)
        self.tables = [table_of(board, letters, number) for number, letters in enumerate(TABLES)]
        if steers:
            self.tables += [table.with_steering(self.built_in.steering) for table in self.tables]
        self.boot_choices = [(self.built_in, 0)]
        self.boot_stepping = ON_TRIGGER
        self.asked_until_ms = 0.0
        self.seen = Counter()
        self.reset()

    def live(self, steps):
        for name in self.random.choices(list(self.events), self.events.values(), k=steps):
            self.history.append(name)
            getattr(self, name)()
            self.judge()
            self.seen["transmitting"] += self.wire.transmits
        return self

    def judge(self):
        """A damaged write can itself switch a chip to transmit, until the next check."""
        wire = self.wire
        story = " ".join(self.history[-12:])
        assert wire.longest_risk_ms <= BOUND_MS, f"a gate was out for {wire.longest_risk_ms:.0f} ms: {story}"
        allowed_ms = max(self.asked_until_ms, wire.flipped_at_ms + BOUND_MS)
        assert wire.transmitted_at_ms <= allowed_ms, f"it transmitted unasked: {story}"

    def end_within(self, milliseconds):
        self.asked_until_ms = min(self.asked_until_ms, self.wire.now_ms + milliseconds)

    @contextmanager
    def slow_request(self):
        """The time limit ends only between requests, and a start-up or an erase does not count toward it."""
        began_ms = self.wire.now_ms
        yield
        if self.asked_until_ms > began_ms:
            self.asked_until_ms += self.wire.now_ms - began_ms

    def leads_to_transmit(self, table, beam, stepping):
        return table.modes[beam] == "tx" or ("tx" in table.modes and (stepping != HOLD or self.is_external))

    def ask_for_beam(self, transmits, is_limited, *request, **data):
        """With an external TR signal, a receive beam leaves the board as free to transmit as it was."""
        self.judge()
        was_unlimited = self.asked_until_ms == math.inf
        before_ms = self.asked_until_ms
        self.asked_until_ms = math.inf if transmits else max(before_ms, self.wire.transmitted_at_ms)
        if not transmits and self.is_external and self.is_limited and self.wire.transmits:
            self.asked_until_ms = math.inf
        send = self.unit.call if isinstance(request[0], str) else self.unit.ask
        with self.slow_request():
            status = send(*request, **data)[0]
        if status not in (OK, PARTS_NOT_READY):  # the beam was not applied, or its mode is damaged
            self.asked_until_ms = max(before_ms, self.wire.now_ms)
            return status
        self.is_limited = is_limited
        if status == PARTS_NOT_READY:
            self.end_within(0)
        elif is_limited:
            self.end_within(self.limit_ms + BOUND_MS if self.is_external else self.limit_ms + 2 * TICK_MS)
        elif not transmits and not (self.is_external and was_unlimited):
            self.end_within(0)
        return status

    def select(self):
        beam = self.random.randrange(len(self.table))
        persist = self.random.choice((0, 1, 2))
        transmits = self.leads_to_transmit(self.table, beam, self.stepping)
        status = self.ask_for_beam(transmits, persist == 2, wire_protocol.SELECT, "HB", beam, persist)
        if persist == 1:
            self.choose(beam, status)

    def choose(self, beam, status):
        """A request that fails after it has written storage leaves both choices open."""
        self.boot_choices = [*(self.boot_choices if status != OK else ()), (self.table, beam)]
        self.boot_stepping = self.unit.details().boot_stepping

    def set_codes(self):
        latch = self.random.choice((1, 2, 3))
        self.ask_for_beam(latch > 1, latch == 3, wire_protocol.SET_CODES, "IB", 0, latch, data=bytes(32))

    def steering_request(self):
        """Some are outside the data."""
        theta_mdeg = self.random.randrange(-100_000, 100_000)
        return round(self.unit.board.frequency_hz), theta_mdeg, 0, NO_TEMPERATURE, self.random.choice((0, 1))

    def steer(self):
        request = self.steering_request()
        is_limited = self.random.choice((False, True))
        command = wire_protocol.STEER, wire_protocol.STEER_LAYOUT
        self.seen["steered"] += (
            self.ask_for_beam(request[-1], is_limited, *command, *request, is_limited) == OK
        )

    def call_from_program(self):
        request = self.steering_request()
        if self.built_in.steering and self.random.random() < 0.5:
            self.ask_for_beam(request[-1], False, "hwb_steer", steer_request(*request))
        else:
            codes = bytes([self.random.choice((5, 5, 5, 200))]) + bytes(31)  # 200 is no phase
            self.ask_for_beam(request[-1], False, "hwb_apply_codes", codes, request[-1])

    def step(self):
        self.stepping = self.random.choice((HOLD, HOLD, ON_TRIGGER, 30))
        persist = self.random.choice((0, 1))
        if self.stepping != HOLD and "tx" in self.table.modes:
            self.asked_until_ms = math.inf
            self.is_limited = False
        with self.slow_request():
            self.unit.ask(wire_protocol.STEP, "HB", self.stepping, persist)
        if persist:
            self.boot_stepping = self.stepping

    def trigger(self):
        self.unit.core.call("hwb_triggers", self.random.choice((1, 1, 3)))

    def flash(self):
        table = self.random.choice(self.tables)
        with self.slow_request():
            self.unit.send_table(table)
        self.use(table, wire_protocol.COMMIT, "I", crc_of(table))

    def use_built_in(self):
        self.use(self.built_in, wire_protocol.USE_BUILT_IN)

    def use(self, table, *request):
        if self.ask_for_beam(self.leads_to_transmit(table, 0, self.stepping), False, *request) == OK:
            self.table = table
            self.choose(0, OK)

    def start_parts(self):
        with self.slow_request():
            self.unit.ask(wire_protocol.START_PARTS, "B", self.random.choice((0, 0, 1)))

    def stop(self):
        if self.unit.ask(wire_protocol.STOP)[0] == OK:
            self.stepping = HOLD
            self.end_within(0)

    def renew(self):
        limit_ms = self.random.choice((40, 150))
        if self.unit.ask(wire_protocol.TIME_LIMIT, "H", limit_ms)[0] == OK:
            self.limit_ms = limit_ms
            if self.is_limited and self.asked_until_ms > self.wire.now_ms - 2 * TICK_MS:
                self.asked_until_ms = self.wire.now_ms + limit_ms + 2 * TICK_MS

    def look(self):
        self.unit.ask(wire_protocol.READ_CHIP, "BHH", self.random.randrange(4), 0x029, 0x046)
        details = self.unit.details()
        self.stepping = details.stepping
        self.seen[f"fault {details.fault}"] += 1

    def label(self):
        with self.slow_request():
            self.unit.ask(wire_protocol.SET_SERIAL, data=self.random.randbytes(16))

    def pause(self):
        self.unit.run_for(self.random.choice((5, 40, 130)))

    def lose_link(self):
        """In the middle of a request to transmit, and for longer than the time limit."""
        frame = encode_frame(struct.pack("<BHIB", wire_protocol.SET_CODES, 1, 0, 2) + bytes(32))
        self.unit.core.write(frame[: self.random.randrange(len(frame) - 2)])
        self.unit.run_for(self.limit_ms + 2 * BOUND_MS if self.is_limited else 2 * BOUND_MS)

    def reset(self):
        self.judge()
        asked = self.is_external  # its TR signal has control from the start
        asked |= any(self.leads_to_transmit(*choice, self.boot_stepping) for choice in self.boot_choices)
        was_transmitting = self.wire.transmits  # the chips go on until the start-up reaches them
        self.asked_until_ms = math.inf if asked or was_transmitting else self.asked_until_ms
        self.unit.reset()
        if not asked:
            self.end_within(-TICK_MS if was_transmitting else 0)
        self.limit_ms = 2000
        self.is_limited = False
        self.renew()
        crc = struct.unpack_from("<II", self.unit.ask(wire_protocol.STATUS)[1])[1]
        self.table = next(one for one in (self.built_in, *self.tables) if crc_of(one) == crc)
        details = self.unit.details()
        self.stepping = details.stepping
        self.seen[f"fault {details.fault}"] += 1

    def brown_out(self):
        self.expect_fault(BOUND_MS)
        chips = self.random.sample(self.wire.parts, self.random.choice((1, 4)))
        for chip in chips:
            chip.power(False)
        self.unit.run_for(self.random.choice((0, 20, 300)))
        for chip in chips:
            chip.power(True)
        self.wire.observe()

    def lose_gate_supply(self):
        if self.unit.board.bus.power_good_level is not None:
            self.expect_fault(2 * TICK_MS)
            self.unit.switch_gate_supply(False)
            self.unit.run_for(self.random.choice((5, 300)))
            self.unit.switch_gate_supply(True)

    def expect_fault(self, within_ms):
        """Chips that have not started yet are only late, and will get the beam that was asked for."""
        if self.unit.details().parts == 0:
            self.end_within(within_ms)

    def flip(self):
        after_bytes = self.random.randrange(self.random.choice((10, 200, 1500)))
        self.wire.flip(after_bytes, self.random.randrange(8), in_reply=self.random.random() < 0.2)

    def damage_register(self):
        """What a flipped bit does in the few writes whose address is next to that of a gate's bias."""
        chip = self.random.choice(self.wire.parts)
        address = self.random.choice((0x029, 0x046)) + self.random.randrange(4)
        chip.registers[address] = self.random.choice((0x01, 0x02, 0x80))
        self.wire.observe()

    def damage_storage(self):
        area = self.random.randrange(4)
        offset = self.random.randrange(32 if area < 2 else 76)
        self.unit.storage[area][offset] ^= 1 << self.random.randrange(8)
        if self.random.random() < 0.7:
            self.reset()

    def damage_modes(self):
        """They are read again for each beam. A slot that is not in use can be damaged unseen."""
        for area in (2, 3):
            self.unit.storage[area][MODES_OFFSET] ^= 1 << self.random.randrange(2)
        self.select()


def board_file(name, folder):
    text = (ROOT / "boards" / "adar16-tr.toml").read_text()
    for old, new in BOARDS[name]:
        text = re.sub(old, new, text, count=1)
    (folder / "board.toml").write_text(text)
    return hwbeam.load_board(folder / "board.toml")


def main(seeds):
    for name in BOARDS:
        with tempfile.TemporaryDirectory() as folder:
            board = board_file(name, Path(folder))
            library = build_library(board, Path(folder), FLAGS.get(name, ()), steerable_table(board, BOTH))
            lives = []
            for seed in range(seeds):
                print(name, "seed", seed, end="\r", flush=True)
                life = Life(board, library, seed, steers=True).live(200)
                lives.append((life.wire.longest_risk_ms, life.seen))
        seen = sum((one for _, one in lives), Counter())
        print(f"{name}: a gate was out for at most {max(risk for risk, _ in lives):.1f} ms;", dict(seen))


if __name__ == "__main__":
    main(int(sys.argv[1]))
