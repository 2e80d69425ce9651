"""hwb_steer.c, compiled for this computer and for emulated controllers."""

import re
import struct
import subprocess
from pathlib import Path

import numpy as np

from hwbeam.targets.steering.model import compute
from hwbeam.targets.table.image import pack_codes
from tests.support import ROOT, STRICT, need_tool

HERE = Path(__file__).parent
CORE = ROOT / "firmware" / "core"
SOURCE = CORE / "hwb_steer.c"
UNTOUCHED = 0xA5  # what the programs fill the codes with before each request
REQUEST = np.dtype(
    [
        ("frequency_hz", "u8"),
        ("theta_mdeg", "i4"),
        ("phi_mdeg", "i4"),
        ("temperature_centi", "i2"),
        ("mode", "u1"),
    ],
    align=True,
)
QEMU_MACHINES = {"cortex-m0": "microbit", "cortex-m4": "mps2-an386"}
PATIENCE_S = 300


def as_rows(request):
    columns = [np.array(getattr(request, name), REQUEST[name], ndmin=1) for name in REQUEST.names]
    rows = np.zeros(max(map(len, columns)), REQUEST)
    for name, column in zip(REQUEST.names, columns, strict=True):
        rows[name] = column
    return rows


def modelled(steering, request):
    """What the programs print for one job, by the Python model."""
    status, codes = compute(steering.layout, request)
    packed = np.frombuffer(pack_codes(codes, steering.fields), np.uint8).reshape(len(status), -1)
    rows = np.column_stack([status, np.where(status[:, None], UNTOUCHED, packed)])
    modes = sum(1 << ["rx", "tx"].index(mode) for mode in steering.modes)
    return bytes([modes]) + rows.astype(np.uint8).tobytes()


def build_sanitized(folder):
    need_tool("gcc")
    flags = ["-std=c99", "-O1", *STRICT, "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    sources = [f"-I{HERE}", f"-I{CORE}", SOURCE, HERE / "harness.c"]
    subprocess.run(["gcc", *flags, *sources, "-o", folder / "steer"], check=True)
    return folder / "steer"


def job(steering, request, data=None):
    """`data` takes the place of the steering's own bytes."""
    rows = as_rows(request)
    data = steering.data if data is None else data
    return struct.pack("6I", *steering.c_defines.values(), len(data), len(rows)) + data + rows.tobytes()


def run_jobs(program, jobs):
    return subprocess.run([program], input=b"".join(jobs), stdout=subprocess.PIPE, check=True).stdout


def write_job(folder, steering, request):
    folder.mkdir(exist_ok=True)
    defines = "".join(f"#define {name} {value}\n" for name, value in steering.c_defines.items())
    reader = (
        "#ifdef __AVR__\n#include <avr/pgmspace.h>\n#define HWB_STEER_BYTE(at) pgm_read_byte(at)\n#endif\n"
    )
    (folder / "hwb_steer_config.h").write_text(defines + reader)
    data = f"static const uint8_t data[] ROM = {{{','.join(map(str, steering.data))}}};\n"
    (folder / "job.h").write_text(data + requests_in_c(request))


def requests_in_c(request):
    rows = ",\n".join("{{{}ULL, {}LL, {}LL, {}, {}}}".format(*row) for row in as_rows(request).tolist())
    return f"static const struct hwb_steer_request requests[] = {{{rows}}};\n"


def printed(command):
    run = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=True, timeout=PATIENCE_S
    )
    return bytes.fromhex("".join(re.findall("=([0-9a-f]{2})", run.stdout + run.stderr)))


def run_on_avr(folder, steering, request):
    need_tool("avr-gcc")
    need_tool("simavr")
    write_job(folder, steering, request)
    flags = ["-std=c99", "-Os", *STRICT, "-mmcu=atmega328p", f"-I{folder}", f"-I{CORE}"]
    subprocess.run(["avr-gcc", *flags, SOURCE, HERE / "bare.c", "-o", folder / "steer.elf"], check=True)
    return printed(["simavr", "-m", "atmega328p", "-f", "16000000", folder / "steer.elf"])


def run_on_arm(folder, steering, request, cpu, options=()):
    """It leaves hwb_steer.o in the folder. `options` are QEMU's."""
    need_tool("arm-none-eabi-gcc")
    need_tool("qemu-system-arm")
    write_job(folder, steering, request)
    gcc = ["arm-none-eabi-gcc", "-std=c99", "-Os", *STRICT, f"-mcpu={cpu}", "-mthumb", "-ffreestanding"]
    gcc += [f"-I{folder}", f"-I{CORE}"]
    link = ["-nostdlib", "-lgcc", "-Wl,--entry=main,--section-start=.vectors=0,-Ttext=0x100"]
    subprocess.run([*gcc, "-c", SOURCE, "-o", folder / "hwb_steer.o"], check=True)
    subprocess.run(
        [*gcc, folder / "hwb_steer.o", HERE / "bare.c", *link, "-o", folder / "steer.elf"], check=True
    )
    qemu = ["qemu-system-arm", "-M", QEMU_MACHINES[cpu], "-nic", "none", "-display", "none", "-semihosting"]
    return printed([*qemu, *options, "-kernel", folder / "steer.elf"])
