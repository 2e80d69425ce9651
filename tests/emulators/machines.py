"""Each device implementation as a machine that can be switched off and on, with its bus observable."""

import json
import re
import signal
import socket
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

from hwbeam.devices.link import transport
from tests.support import STRICT, need_tool, serving

HERE = Path(__file__).parent
# A real board answers in milliseconds whatever the host is doing. An emulator shares the host's processors,
# and stands still while they are busy.
EMULATOR_PATIENCE_S = 60.0
UNO_HZ = 16_000_000


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return result


class Machine:
    """Use it in a `with` block. `port` changes with each power cycle."""

    def __init__(self):
        self._stack = ExitStack()

    def __enter__(self):
        self.power_up()
        self._patience = mock.patch.object(transport, "PATIENCE_S", EMULATOR_PATIENCE_S)
        self._patience.start()
        return self

    def __exit__(self, *details):
        self._patience.stop()
        self.power_down()

    def power_up(self):
        self.power_down()
        self.port = self._start(self._stack)

    def power_down(self):
        self._stack.close()


class Program(Machine):
    """A program on this computer that prints its port."""

    def __init__(self, *command):
        super().__init__()
        self._command = command

    def _start(self, stack):
        port, self._process = stack.enter_context(serving(*self._command))
        return port

    def trigger(self):
        self._process.send_signal(signal.SIGUSR1)

    def switch_gate_supply(self):
        self._process.send_signal(signal.SIGUSR2)


def build_uno_harness(folder):
    need_tool("simavr")
    program = folder / "uno"
    compile_it = ["gcc", "-std=gnu99", "-O2", *STRICT, "-isystem", "/usr/include/simavr", HERE / "uno.c"]
    subprocess.run([*compile_it, "-o", program, "-lsimavr", "-lelf"], check=True)
    return program


class Uno(Machine):
    """`wire` receives each SPI byte and pin change, and answers on the data line."""

    def __init__(self, harness, hex_file, folder, wire=None, adc_mv=1500):
        super().__init__()
        self._command, self.wire = [harness, hex_file, folder / "eeprom.bin", str(adc_mv)], wire
        self.eeprom = folder / "eeprom.bin"

    def _start(self, stack):
        self.events, self.cycle = [], 0
        self._process = subprocess.Popen(self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        stack.enter_context(self._process)
        port = self._process.stdout.readline().decode().strip()
        listener = threading.Thread(target=self._listen)
        listener.start()
        stack.callback(self._stop, listener)
        return port

    def _listen(self):
        # Both pipes close even if a model raises, so the emulator cannot block on either.
        with self._process.stdin as answers, self._process.stdout as rows:
            for row in rows:
                cycle, kind, number, value = row.decode().split()
                if self.wire:
                    self.wire.wait((int(cycle) - self.cycle) * 1000 / UNO_HZ)
                self.cycle = int(cycle)
                if kind == "clock":
                    continue
                answer = self.wire.byte(int(value)) if kind == "spi" and self.wire else 0xFF
                if kind == "pin" and self.wire:
                    self.wire.pin(int(number), int(value))
                self.events.append((int(cycle), kind, int(number), int(value)))
                if kind in ("spi", "pin"):
                    answers.write(bytes([answer]))
                    answers.flush()

    def _stop(self, listener):
        self._process.terminate()
        listener.join()
        assert self._process.wait() == 0
        assert "collision" not in {kind for _, kind, _, _ in self.events}
        master_mode_0_msb_first = 0x50
        assert {number for _, kind, number, _ in self.events if kind == "spi"} <= {master_mode_0_msb_first}

    def trigger(self):
        self._process.send_signal(signal.SIGUSR1)

    def trigger_burst(self):
        """100 edges, one for each emulated millisecond."""
        start = len(self.events)
        self._process.send_signal(signal.SIGUSR2)
        wait_for(lambda: any(kind == "burst" for _, kind, _, _ in self.events[start:]))

    def is_quiet(self):
        """Whether the bus stays idle for 50 ms of emulated time."""
        seen, start = len(self.events), self.cycle
        wait_for(lambda: self.cycle > start + UNO_HZ // 20)
        return 0 < seen == len(self.events)

    def switching_cycles(self):
        """From a trigger's edge to the last change of a line, and how many of those cycles clock bits."""
        wait_for(self.is_quiet)
        start = len(self.events)
        self.trigger()
        wait_for(lambda: len(self.events) > start + 2 and self.is_quiet())
        events = self.events[start:]
        return events[-1][0] - events[0][0], sum(value for _, kind, _, value in events if kind == "start")


class Microbit(Machine):
    """QEMU logs the bus but cannot answer on it; `replay` feeds the log to a wire."""

    def __init__(self, elf, folder):
        super().__init__()
        need_tool("qemu-system-arm")
        self._image, self._folder, self._log = elf, folder, folder / "qemu.log"

    def _start(self, stack):
        sockets = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # their paths must be short
        command = [
            "qemu-system-arm",
            "-M",
            "microbit",
            "-accel",
            "tcg",
            "-display",
            "none",
            "-kernel",
            self._image,
        ]
        command += ["-serial", "tcp:127.0.0.1:0,server=on,wait=off,nodelay=on"]
        command += ["-qmp", f"unix:{sockets}/qmp,server=on,wait=off", "-qtest-log", "none"]
        command += ["-qtest", f"unix:{sockets}/pins,server=on,wait=off"]
        command += ["-d", "unimp", "-trace", "nrf51_gpio_write", "-D", self._log]
        process = stack.enter_context(subprocess.Popen(command, stdin=subprocess.DEVNULL))
        stack.callback(process.kill)
        self._qmp, self._pins = (self._attach(stack, sockets / name) for name in ("qmp", "pins"))
        self._ask("qmp_capabilities")
        stack.callback(self._save_flash)
        (serial,) = (one["filename"] for one in self._ask("query-chardev") if one["label"] == "serial0")
        return f"socket://{re.search(r'127.0.0.1:[0-9]+', serial)[0]}"

    @staticmethod
    def _attach(stack, path):
        connection = stack.enter_context(socket.socket(socket.AF_UNIX))
        wait_for(lambda: connection.connect_ex(str(path)) == 0)
        return stack.enter_context(connection.makefile("rw"))

    def _ask(self, command, **arguments):
        print(json.dumps({"execute": command, "arguments": arguments}), file=self._qmp, flush=True)
        replies = (json.loads(row) for row in self._qmp)
        return next(reply for reply in replies if "return" in reply or "error" in reply)["return"]

    def _save_flash(self):
        self._image = self._folder / "flash.bin"
        self._ask("stop")
        self._ask("memsave", val=0, size=256 * 1024, filename=str(self._image))

    def trigger(self):
        for level in (0, 1):
            print(f"set_irq_in /machine/nrf51 unnamed-gpio-in 3 {level}", file=self._pins, flush=True)
            assert self._pins.readline().strip() == "OK"
            time.sleep(0.15)  # the pin is polled

    def replay(self, wire):
        pattern = r"microbit_i2c_write: 0x51c <- (\w+)|nrf51_gpio_write offset 0x50([8c]) value (\w+)"
        for byte, register, mask in re.findall(pattern, self._log.read_text()):
            if byte:
                wire.byte(int(byte, 16))
            else:
                wire.pin(int(mask, 16).bit_length() - 1, int(register == "8"))


def __getattr__(name):
    if name not in ("Fpga", "build_fpga_harness"):
        raise AttributeError(name)
    from tests.emulators import fpga

    return getattr(fpga, name)
