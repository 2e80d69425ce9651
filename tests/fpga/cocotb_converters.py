"""cocotb tests of hwb_core between converters, which test_converters.py runs. They call C through ctypes.

Except in the tests of filters, the core sends one beam of 8-bit samples to two elements, with no shift.
"""

import ctypes
import logging
import os
import random
import struct

import cocotb
from cocotb.clock import Clock
from cocotb.task import bridge, resume
from cocotb.triggers import ClockCycles, FallingEdge, Timer
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiResp

STATUS, FLAGS, COMMIT, SELECT = 0x24, 0x28, 0x30, 0x40
REFUSED, LOST_INPUT, LOST_OUTPUT = 1 << 17, 1 << 18, 1 << 19
LATENCY = 14
WEIGHTS = [[3 - 5j, -7 + 2j], [11 + 1j, -4 - 9j], [6j, 13], [-1, 8 + 8j]]  # by beam and element
READER = ctypes.CFUNCTYPE(ctypes.c_uint32, ctypes.c_void_p, ctypes.c_uint32)
WRITER = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_uint32, ctypes.c_uint32)
logging.disable(logging.INFO)


class Bench:
    @classmethod
    async def start(cls, dut, driver="new", is_valid=1):
        """The source is a converter, which already runs while the core is in reset."""
        self = cls()
        self.dut = dut
        for signal in (dut.trigger, dut.aresetn, dut.s_axi_aresetn, dut.s_axis_tuser, dut.s_axis_tlast):
            signal.value = 0
        dut.s_axis_tdata.value = 0x1B65
        dut.s_axis_tvalid.value = is_valid
        dut.m_axis_tready.value = 1
        Clock(dut.aclk, 10000, "ps").start(start_high=False)
        Clock(dut.s_axi_aclk, 13702, "ps").start(start_high=False)
        self.bus = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axi"), dut.s_axi_aclk)
        await ClockCycles(dut.aclk, 5, FallingEdge)
        dut.aresetn.value = dut.s_axi_aresetn.value = 1

        self.library = ctypes.CDLL(os.environ[f"{driver.upper()}_DRIVER"])
        self.handle = (ctypes.c_void_p * 3)()
        self.access = (
            READER(lambda _, offset: resume(self.read)(offset)),
            WRITER(lambda _, offset, value: resume(self.write)(offset, value)),
        )
        return self

    async def read(self, offset):
        reply = await self.bus.read(offset, 4)
        assert reply.resp == AxiResp.OKAY
        return int.from_bytes(reply.data, "little")

    async def write(self, offset, value, answer=AxiResp.OKAY):
        assert (await self.bus.write(offset, value.to_bytes(4, "little"))).resp == answer

    async def call(self, name, *arguments):
        def run():
            return getattr(self.library, f"hwb_core_{name}")(self.handle, *arguments)

        return await bridge(run)()

    async def open(self):
        assert await self.call("open_with", *self.access, None) == 0

    async def load(self):
        codes = [int(part) for beam in WEIGHTS for one in beam for part in (one.real, one.imag)]
        assert await self.call("load", struct.pack("16b", *codes), len(WEIGHTS), 77, 0) == 0

    async def clocks(self, count):
        await ClockCycles(self.dut.aclk, count, FallingEdge)

    async def stall(self):
        self.dut.m_axis_tready.value = 0
        await self.clocks(40)
        self.dut.m_axis_tready.value = 1
        await self.clocks(20)

    def outputs(self):
        parts = struct.unpack("<4h", int(self.dut.m_axis_tdata.value).to_bytes(8, "little"))
        return [complex(*parts[:2]), complex(*parts[2:])]


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def idle(dut):
    await Timer(1, "ns")
    assert str(dut.m_axis_tdata.value) == "0" * 64  # before any clock
    bench = await Bench.start(dut)
    for signal in (dut.s_axis_tvalid, dut.aresetn):
        dut.s_axis_tvalid.value = 1
        await bench.clocks(LATENCY + 2)
        assert all(bench.outputs())
        signal.value = 0
        await bench.clocks(1 if signal is dut.aresetn else LATENCY)
        for _ in range(30):
            assert bench.outputs() == [0, 0] and not dut.m_axis_tvalid.value
            await bench.clocks(1)


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def unwritten_table(dut):
    bench = await Bench.start(dut)
    await bench.write(COMMIT, 4)
    await bench.clocks(60)
    assert dut.m_axis_tvalid.value and bench.outputs() == [0, 0]
    assert await bench.read(FLAGS) == 0
    await bench.write(COMMIT, 1)  # back to the built-in table, for the tests that follow
    await bench.clocks(60)


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def dump(dut):
    bench = await Bench.start(dut)
    await bench.open()
    await bench.load()
    words = {offset: await bench.read(offset) for offset in range(0, 2 ** len(dut.s_axi_araddr), 4)}
    registers = {offset for offset, word in words.items() if word and not 0x100 <= offset < 0x300}
    assert registers == {0x00, 0x04, 0x08, 0x0C, 0x10, 0x14, 0x20, STATUS, 0x2C}
    assert words[0x104] == -5 % 2**32 and words[0x140] == 0
    assert words[0x200] == 127 and words[0x234] == 0  # the built-in table, and a word never written
    assert await bench.read(FLAGS) == 0
    await bench.write(0x18, 1, AxiResp.SLVERR)
    assert await bench.read(FLAGS) == REFUSED


async def drive(bench):
    await bench.open()
    await bench.load()
    assert await bench.call("select", 0, 1) == 0 and await bench.call("current_beam", 0) == 1
    assert await bench.call("table_crc") == 77 and await bench.call("table_beams") == 4
    await bench.clocks(LATENCY + 1)
    assert bench.outputs() == [(0x65 + 0x1B * 1j) * weight for weight in WEIGHTS[1]]
    assert await bench.call("take_flags") == 0
    await bench.write(SELECT, 4, AxiResp.SLVERR)
    await bench.stall()


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def released_driver(dut):
    bench = await Bench.start(dut, "released")
    await drive(bench)
    lost = LOST_OUTPUT if int(os.environ["FREE_RUNNING"]) else 0
    assert await bench.call("take_flags") == REFUSED | lost
    assert await bench.call("take_flags") == 0


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def new_driver(dut):
    bench = await Bench.start(dut)
    await drive(bench)
    free_running = int(os.environ["FREE_RUNNING"])
    assert await bench.call("is_free_running") == free_running
    assert await bench.call("take_lost_beats") == (LOST_OUTPUT if free_running else 0)
    assert await bench.call("take_flags") == REFUSED


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def fixed_latency(dut):
    bench = await Bench.start(dut)
    await bench.open()
    await bench.load()
    rng = random.Random(1)
    sent = []
    for clock in range(200):
        await bench.clocks(1)
        if clock >= LATENCY:
            assert bench.outputs() == [sent[-LATENCY] * weight for weight in WEIGHTS[0]]
        assert dut.s_axis_tready.value
        parts = rng.randrange(-128, 128), rng.randrange(-128, 128)
        is_valid = rng.random() < 0.8
        sent.append(complex(*parts) if is_valid else 0)
        dut.s_axis_tdata.value = int.from_bytes(struct.pack("2b", *parts), "little")
        dut.s_axis_tvalid.value = is_valid
        dut.m_axis_tready.value = not 50 <= clock < 90
    dut.aresetn.value = 0  # a reset of the stream does not hide the loss
    await bench.clocks(20)
    assert await bench.call("take_lost_beats") == LOST_OUTPUT


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def no_reset(dut):
    """Filters work from their registers' initial values. This must be the first test of its simulation."""
    for signal in (dut.trigger, dut.s_axis_tuser, dut.s_axis_tlast):
        signal.value = 0
    for signal in (dut.aresetn, dut.s_axis_tvalid, dut.m_axis_tready):
        signal.value = 1
    dut.s_axis_tdata.value = 0x30001B65
    Clock(dut.aclk, 10000, "ps").start(start_high=False)
    outputs = set()
    for _ in range(60):
        await FallingEdge(dut.aclk)
        outputs.add(int(dut.m_axis_tdata.value))
    assert outputs > {0}


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def lost_input(dut):
    """The filters take a beat every fourth clock."""
    bench = await Bench.start(dut, is_valid=0)
    await bench.open()
    await bench.clocks(30)
    await bench.call("take_lost_beats")  # of an earlier test
    for gaps, lost in (([4, 4, 5, 4], 0), ([4, 3, 4, 4], LOST_INPUT), ([4], 0)):
        await bench.clocks(1)
        for gap in gaps:
            dut.s_axis_tvalid.value = 1
            await bench.clocks(1)
            dut.s_axis_tvalid.value = 0
            await bench.clocks(gap - 1)
        await bench.clocks(30)
        assert await bench.call("take_lost_beats") == lost
