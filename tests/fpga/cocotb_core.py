"""cocotb tests of hwb_core, which test_core.py runs. They know the core only as docs/fpga.md describes it."""

import dataclasses
import itertools
import logging
import os

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.axi import (
    AxiLiteBus,
    AxiLiteMaster,
    AxiResp,
    AxiStreamBus,
    AxiStreamFrame,
    AxiStreamSink,
    AxiStreamSource,
)

import hwbeam
from tests.support import db, plain_sum, sine

ID, CAPACITY, CONTROL, STATUS, FLAGS, TABLE_CRC, COMMIT = 0x00, 0x14, 0x20, 0x24, 0x28, 0x2C, 0x30
FORMAT, SELECT, CURRENT = 0x10, 0x40, 0x80
HOLD = KEEP = 1 << 31
CHANGE, BANK, SATURATED, INDEX = 1 << 15, 1 << 14, 1 << 15, 0x3FFF
SATURATED_BEAMS, BAD_INDEX, REFUSED, LOST_OUTPUT = 0xFFFF, 1 << 16, 1 << 17, 1 << 19

BOARD = hwbeam.load_board(os.environ["BOARD"])
BUILT_IN = hwbeam.load_table(os.environ["TABLE"])
PATH, SPEC = BOARD.datapath, BOARD.firmware.fpga
BEAMS, (_, ELEMENTS, CODES) = SPEC.simultaneous_beams, BUILT_IN.codes.shape
TIMES, AT_TOP = SPEC.samples_per_clock, BOARD.datapath_spec.alignment == "msb"
PARTS = 1 if BOARD.array.band else 2
IN_SHAPE = (TIMES, BEAMS if SPEC.transmit else ELEMENTS, PARTS)  # of a beat
logging.disable(logging.INFO)


def model(codes, beats, path=PATH):
    """`codes` are by simultaneous beam. Each row is a beat's outputs, in order of time."""
    samples = np.concatenate(beats)
    if SPEC.transmit:
        outputs = path.weight_and_split(codes, samples)
    elif BOARD.array.band:
        outputs = np.column_stack([path.filter_and_sum(beam, samples[..., 0]) for beam in codes])
    else:
        outputs = np.column_stack([path.weight_and_sum(beam, samples) for beam in codes])
    return outputs.reshape(len(beats), -1)


class Bench:
    @classmethod
    async def start(cls, dut):
        self = cls()
        self.dut, self.rng, self.sent = dut, np.random.default_rng(1), np.zeros((0, *IN_SHAPE), int)
        self.window = 2 ** (len(dut.s_axi_awaddr) - 2)
        dut.trigger.value = dut.aresetn.value = dut.s_axi_aresetn.value = 0
        Clock(dut.aclk, 10000, "ps").start(start_high=False)
        Clock(dut.s_axi_aclk, int(os.environ["CONTROL_PS"]), "ps").start(start_high=False)
        self.bus = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axi"), dut.s_axi_aclk)
        self.source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), dut.aclk, byte_lanes=1)
        self.sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), dut.aclk, byte_lanes=1)
        await ClockCycles(dut.s_axi_aclk, 2)
        await ClockCycles(dut.aclk, 2)
        dut.aresetn.value = dut.s_axi_aresetn.value = 1
        await self.settle()
        return self

    def stall(self):
        """In single clocks, and at the output also for long enough to fill the core."""
        write, read = self.bus.write_if, self.bus.read_if
        channels = write.aw_channel, write.w_channel, write.b_channel, read.ar_channel, read.r_channel
        for channel in (self.source, *channels):
            channel.set_pause_generator(itertools.cycle((self.rng.random(211) < 0.25).tolist()))
        self.sink.set_pause_generator(
            itertools.cycle([*(self.rng.random(199) < 0.25).tolist(), *[True] * 70])
        )

    def full_scale(self, bits, shape):
        return self.rng.integers(-(2**bits), 2**bits, shape).clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)

    async def write(self, address, value, answer=AxiResp.OKAY):
        assert (await self.bus.write(address, (int(value) % 2**32).to_bytes(4, "little"))).resp == answer

    async def read(self, address, answer=AxiResp.OKAY):
        reply = await self.bus.read(address, 4)
        assert reply.resp == answer
        return int.from_bytes(reply.data, "little")

    async def settle(self):
        while await self.read(STATUS) & 1:
            pass

    def place(self, beam, element, number):
        return 4 * ((beam << (ELEMENTS - 1).bit_length() | element) << (CODES - 1).bit_length() | number)

    async def load(self, codes, flags=0):
        for where, code in np.ndenumerate(codes):
            await self.write(2 * self.window + self.place(*where), code)
        await self.write(COMMIT, len(codes) | flags)
        await self.settle()

    def padded(self, samples):
        """Each in its word. The bits that pad it are noise, which the core must ignore."""
        size, bits = -(-PATH.sample_bits // 8) * 8, PATH.sample_bits
        noise = self.rng.integers(2 ** (size - bits), size=samples.shape)
        return samples % 2**bits << size - bits | noise if AT_TOP else samples % 2**bits | noise << bits

    def send(self, samples, requests=0):
        """One packet."""
        size = -(-PATH.sample_bits // 8) * 8
        padded = self.padded(samples).swapaxes(1, 2)
        tags = np.broadcast_to(requests, (len(samples), BEAMS))
        self.sent = np.concatenate([self.sent, samples])
        self.source.send_nowait(
            AxiStreamFrame([joined(one, size) for one in padded], tuser=[joined(one, 16) for one in tags])
        )

    async def receive(self):
        frame, size = await self.sink.recv(compact=False), -(-PATH.output_bits // 8) * 8
        outputs = split(frame.tdata, size, len(self.dut.m_axis_tdata) // size)
        outputs = outputs - (outputs >> size - 1 << size)
        if AT_TOP:
            outputs, padding = np.divmod(outputs, 2 ** (size - PATH.output_bits))
            assert not padding.any()
        by_time = outputs.reshape(len(outputs), -1, TIMES, PARTS).swapaxes(1, 2)
        return by_time.reshape(len(outputs), -1), split(frame.tuser, 16, BEAMS)

    async def valid_beats(self, count):
        """The output's TDATA and TUSER, whatever TREADY is. TDATA must be zero between them."""
        beats = []
        while len(beats) < count:
            await RisingEdge(self.dut.aclk)
            if self.dut.m_axis_tvalid.value:
                beats.append((int(self.dut.m_axis_tdata.value), int(self.dut.m_axis_tuser.value)))
            else:
                assert self.dut.m_axis_tdata.value == 0
        return beats

    async def beams_of(self, requests=0, count=1):
        self.send(np.zeros((count, *IN_SHAPE), int), requests)
        return ((await self.receive())[1] & INDEX).tolist()

    async def pulse(self, signal, level=1, clocks=1):
        for value, count in ((level, clocks), (1 - level, 2)):
            signal.value = value
            await ClockCycles(self.dut.aclk, count)


def joined(numbers, bits):
    return sum(number << bits * at for at, number in enumerate(numbers.ravel().tolist()))


def split(words, bits, count):
    return np.array([[word >> bits * at & 2**bits - 1 for at in range(count)] for word in words])


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def plane_waves_give_the_predicted_pattern_at_one_sample_a_clock(dut):
    bench, angles = await Bench.start(dut), np.arange(-90, 91)
    waves = 32767 * np.exp(2j * np.pi * np.outer(sine(angles), BOARD.array.x) + 0.4j)
    await bench.write(SELECT, 2)
    await bench.settle()
    bench.send(np.rint(np.stack([waves.real, waves.imag], axis=-1)).astype(int)[:, None])
    await RisingEdge(dut.s_axis_tvalid)
    await ClockCycles(dut.aclk, 1 + len(angles) + int(os.environ["LATENCY"]))
    assert not bench.sink.empty()
    measured = np.abs((await bench.receive())[0] @ [1, 1j])
    predicted = np.abs(plain_sum(BOARD.array.x, BUILT_IN.gains(BOARD)[2], sine(angles)))
    assert db(np.abs(measured - predicted * 32767 / 16).max() / measured.max()) < -80
    assert angles[measured.argmax()] == 25


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def converters_that_ignore_the_handshake_get_the_models_outputs(dut):
    """The bytes are those of PG269: a stream for each converter, of 16-bit words I0 Q0 I1 Q1 and so on.

    A free-running core's sink is a DAC, which takes every beat and never raises TREADY.
    """
    bench = await Bench.start(dut)
    assert await bench.read(FORMAT) >> 29 & 1 == AT_TOP and await bench.read(CAPACITY) >> 16 == TIMES - 1
    bench.sink.pause = SPEC.free_running
    beats = 60
    samples = bench.full_scale(PATH.sample_bits, (beats * TIMES, *IN_SHAPE[1:]))
    samples[bench.rng.random(len(samples)) > 0.5 / TIMES] //= 16  # so that one sample of a beat may saturate
    streams = [one.astype("<u2").tobytes() for one in bench.padded(samples).swapaxes(0, 1)]
    beat_bytes = 2 * PARTS * TIMES
    received = cocotb.start_soon(bench.valid_beats(beats))

    # The first beats each name their beams, and the trigger steps them after that.
    beams = bench.rng.integers(len(BUILT_IN), size=(beats, BEAMS))
    for beat in range(beats):
        is_named, triggers = beat < beats // 2, beat >= beats // 2 and beat % 3 == 0
        if not is_named:
            beams[beat] = (beams[beat - 1] + triggers) % len(BUILT_IN)
        side_by_side = b"".join(stream[beat * beat_bytes :][:beat_bytes] for stream in streams)
        dut.s_axis_tdata.value = int.from_bytes(side_by_side, "little")
        dut.s_axis_tuser.value = joined(beams[beat] | CHANGE, 16) if is_named else 0
        dut.s_axis_tlast.value = beat == beats - 1
        dut.s_axis_tvalid.value = 1
        dut.trigger.value = triggers
        await RisingEdge(dut.aclk)
    dut.s_axis_tvalid.value = 0

    words, users = zip(*await received, strict=True)
    tags = split(users, 16, BEAMS)
    assert np.array_equal(tags & INDEX, beams)
    wide = dataclasses.replace(PATH, output_bits=32)
    step = 2 ** (16 - PATH.output_bits) if AT_TOP else 1
    for beat, word in enumerate(words):
        codes = BUILT_IN.codes[beams[beat]]
        so_far = samples.reshape(beats, *IN_SHAPE)[: beat + 1]
        expected, unclipped = (
            model(codes, so_far, one)[-1].reshape(TIMES, -1, PARTS) for one in (PATH, wide)
        )
        for_converters = b"".join((one * step).astype("<i2").tobytes() for one in expected.swapaxes(0, 1))
        assert word.to_bytes(len(dut.m_axis_tdata) // 8, "little") == for_converters
        clipped = (unclipped != expected).any(axis=(0, 2))
        assert np.all((tags[beat] >= SATURATED) == (clipped.any() if SPEC.transmit else clipped))
    assert 0 < (tags >= SATURATED).mean() < 1
    await ClockCycles(dut.aclk, 20)
    assert await bench.read(FLAGS) & ~SATURATED_BEAMS == (LOST_OUTPUT if SPEC.free_running else 0)


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def the_registers_choose_beams_and_refuse_what_is_wrong(dut):
    bench = await Bench.start(dut)
    table, first = bench.full_scale(BUILT_IN.fields[0].bits, (3, ELEMENTS, CODES)), [0, 1][:BEAMS]
    assert await bench.read(ID) == 0x48574243 and await bench.read(TABLE_CRC) == BUILT_IN.crc32
    await bench.write(TABLE_CRC, 77)
    await bench.load(table)
    assert await bench.read(TABLE_CRC) == 77 and await bench.read(STATUS) == 3 << 16 | 2
    for where in ((0, 0, 0), (2, ELEMENTS - 1, CODES - 1)):
        assert await bench.read(bench.window + bench.place(*where)) == table[where] % 2**32
        assert await bench.read(2 * bench.window + bench.place(*where)) == BUILT_IN.codes[where] % 2**32
    assert await bench.beams_of() == [first] and await bench.read(FLAGS) == 0

    # A trigger is an edge, and the last beam is followed by the first.
    for steps in (1, 2, 3):
        await bench.pulse(dut.trigger, clocks=5)
        assert await bench.beams_of() == [[(beam + steps) % 3 for beam in first]]
    # A named beam stays until another is named. One past the end is flagged and changes nothing.
    requests = np.array([[CHANGE | 2], [1], [CHANGE | 3], [CHANGE | 1]])
    assert await bench.beams_of(requests, 4) == [[beam] * BEAMS for beam in (2, 2, 2, 1)]
    await bench.write(CONTROL, 0)
    await bench.settle()
    assert await bench.read(FLAGS) & BAD_INDEX and await bench.read(CURRENT) == 1
    await bench.pulse(dut.trigger)
    assert await bench.beams_of(CHANGE | 2) == [[1] * BEAMS]

    await bench.write(SELECT + 4 * (BEAMS - 1), HOLD | 2)
    await bench.settle()
    assert await bench.beams_of() == [[1] * BEAMS]
    await bench.write(SELECT, 2)
    await bench.load(table, KEEP)
    assert await bench.beams_of() == [[2] * BEAMS]

    await bench.write(FLAGS, 2**32 - 1)
    assert await bench.read(FLAGS) == 0
    too_large, capacity = 2 ** (BUILT_IN.fields[0].bits - 1), await bench.read(CAPACITY) & 0x7FFF
    wrong = [(ID, 0), (0x3C, 0), (SELECT, 3), (SELECT + 4 * BEAMS, 0), (COMMIT, 0), (COMMIT, capacity + 1)]
    wrong += [(COMMIT, KEEP | 2), (COMMIT, 3 << 16 | 3), (bench.window, 0), (2 * bench.window, too_large)]
    for address, value in [*wrong, (3 * bench.window, 0)]:
        await bench.write(address, value, AxiResp.SLVERR)
    assert await bench.read(COMMIT) == 0
    assert (await bench.bus.write(SELECT, b"\0")).resp == AxiResp.SLVERR
    assert await bench.read(FLAGS) == REFUSED and await bench.beams_of() == [[2] * BEAMS]

    # The control reset leaves the beams alone. The stream's drops what is inside, and undoes the triggers.
    await bench.pulse(dut.s_axi_aresetn, 0, 8)
    await bench.settle()
    assert await bench.read(CONTROL) == 3 and await bench.read(FLAGS) == 0
    await bench.pulse(dut.trigger)
    assert await bench.beams_of() == [[0] * BEAMS]
    bench.send(np.zeros((1, *IN_SHAPE), int))
    await bench.source.wait()
    await bench.pulse(dut.aresetn, 0)
    assert await bench.beams_of(count=2) == [[2] * BEAMS] * 2


@cocotb.test(timeout_time=5, timeout_unit="ms")
async def every_output_is_of_one_beam_while_all_change_and_stall(dut):
    bench = await Bench.start(dut)
    tables = bench.full_scale(BUILT_IN.fields[0].bits, (4, 3, ELEMENTS, CODES))
    tables[:, 0] //= CODES  # so that not every output saturates
    await bench.load(tables[0])
    await bench.write(FLAGS, 2**32 - 1)
    bench.stall()

    async def change_tables():
        for table in tables[1:]:
            await bench.write(SELECT, bench.rng.integers(3))
            await bench.load(table)

    async def trigger():
        while True:
            await bench.pulse(dut.trigger)
            await ClockCycles(dut.aclk, int(bench.rng.integers(1, 40)))

    def send(count):
        requests = bench.rng.integers(3, size=(count, BEAMS)) | CHANGE * (bench.rng.random((count, 1)) < 0.2)
        bench.send(bench.full_scale(PATH.sample_bits, (count, *IN_SHAPE)), requests)
        asked.append(requests)

    asked, changes = [], cocotb.start_soon(change_tables())
    cocotb.start_soon(trigger())
    while not changes.done():
        send(int(bench.rng.integers(1, 30)))
        await bench.source.wait()
    send(40)
    packets = [await bench.receive() for _ in asked]
    assert [len(one) for one, _ in packets] == [len(one) for one in asked]
    outputs, tags, requests = map(np.concatenate, (*zip(*packets, strict=True), asked))

    assert np.array_equal((tags & INDEX)[requests >= CHANGE], (requests & INDEX)[requests >= CHANGE])
    assert (tags & BANK == tags[:, :1] & BANK).all()
    table_numbers = np.cumsum(np.diff(tags[:, 0] & BANK, prepend=tags[0, 0] & BANK) != 0)
    used = np.column_stack([table_numbers, tags & INDEX])
    assert table_numbers[-1] == 3 and len(np.unique(used, axis=0)) >= 8
    for row in np.unique(used, axis=0):
        these = (used == row).all(axis=1)
        assert np.array_equal(outputs[these], model(tables[row[0], row[1:]], bench.sent)[these])

    limit = 2 ** (PATH.output_bits - 1)
    at_limit, flagged = np.isin(outputs, (-limit, limit - 1)).any(axis=1), (tags & SATURATED).any(axis=1)
    assert at_limit[flagged].all() and flagged.sum() >= 0.9 * at_limit.sum()
    assert flagged.any() == bool(int(os.environ["SATURATES"]))
    await ClockCycles(dut.s_axi_aclk, 20)
    await ClockCycles(dut.aclk, 20)
    assert await bench.read(FLAGS) == joined((tags & SATURATED).any(axis=0), 1)
