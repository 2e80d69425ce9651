"""Plain, slow reference code that shares nothing with hwbeam, and helpers for programs and data."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import click
import numpy as np
import pytest

import hwbeam
from hwbeam.app.cli import NAMES, group
from hwbeam.hardware.generic import HardwareSpec

ROOT = Path(__file__).resolve().parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
EXAMPLES = ROOT / "examples"
HWBEAM = [sys.executable, "-m", "hwbeam"]
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def need_tool(name):
    if shutil.which(name) is None:
        unavailable(f"{name} is not installed")


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        unavailable(f"../shared/data/{name} is not there")
    return path


@contextmanager
def serving(*command):
    """A program that prints its port first. Yields the port and the process."""
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            port = process.stdout.readline().strip()
            assert port, process.stderr.read()
            yield port, process
        finally:
            process.terminate()
            errors = process.communicate()[1]
        assert "Sanitizer" not in errors
        assert "runtime error" not in errors


def generic_board(array, **hardware):
    array = hwbeam.Array.grid(array) if isinstance(array, int) else array
    return HardwareSpec(**hardware).apply(array, None, None)


def rounded_table(board, steer_deg=0.0, method="kaiser"):
    return hwbeam.quantize(board, hwbeam.design(board, method, steer_deg=steer_deg), "round")


def weights_of(stage):
    return np.array(stage["weights"]) @ [1, 1j]


def line(count, spacing=0.5):
    return (np.arange(count) - (count - 1) / 2) * spacing


def sine(angle_deg):
    return np.sin(np.radians(angle_deg))


def db(amplitude):
    return 20 * np.log10(np.maximum(np.abs(amplitude), 1e-300))


def plain_sum(x, weights, u, y=0.0, v=0.0):
    u, v = np.broadcast_arrays(u, v)
    return np.exp(2j * np.pi * (u[..., None] * x + v[..., None] * y)) @ weights


def line_figures(x, weights, points=40001):
    """By brute force on a dense grid."""
    u = np.linspace(-1, 1, points)
    level = np.abs(plain_sum(x, weights, u))
    top = low = high = int(level.argmax())
    while low > 0 and level[low - 1] <= level[low]:
        low -= 1
    while high < points - 1 and level[high + 1] <= level[high]:
        high += 1
    half = level[top] / np.sqrt(2)
    ends = (
        np.interp(half, level[low : top + 1], u[low : top + 1]),
        np.interp(-half, -level[top : high + 1], u[top : high + 1]),
    )
    outside = np.concatenate([level[:low], level[high + 1 :]])
    return {
        "peak": level[top],
        "peak_u": u[top],
        "minima": (u[low], u[high]),
        "hpbw_u": ends[1] - ends[0],
        "hpbw_deg": np.degrees(np.arcsin(ends[1]) - np.arcsin(ends[0])),
        "bwnn_u": u[high] - u[low],
        "peak_sidelobe_db": db(outside.max() / level[top]) if outside.size else None,
    }


def all_commands():
    """By name, with each subcommand in the place of its group."""
    found = {}
    for name in NAMES:
        command = group.get_command(click.Context(group), name)
        inner = {f"{name} {key}": one for key, one in getattr(command, "commands", {}).items()}
        found |= inner or {name: command}
    return found


def write_small_inputs(folder):
    """One file for each of the imports."""
    (folder / "states.csv").write_text("state,phase_deg\n0,0\n1,-88\n2,-181\n3,-272\n")
    rows = (f"{angle},{np.cos(np.radians(angle))},0\n" for angle in range(-90, 91, 10))
    (folder / "element.csv").write_text("angle_deg,re0,im0\n" + "".join(rows))
    # The ports differ in their match, as the coupling of a symmetric pair cancels out at broadside.
    (folder / "pair.s2p").write_text("# GHz S RI R 50\n2.45 0.1 0 0 0.2 0 0.2 -0.15 0.25\n")
    rows = (f"{one // 4},{one % 4},{db(1j ** (one // 4) + (0.9 + 0.3j) * 1j**one)}\n" for one in range(16))
    (folder / "readings.csv").write_text("phase_0,phase_1,level_db\n" + "".join(rows))
    (folder / "cut-codes.csv").write_text("phase_0,phase_1\n0,0\n0,1\n")
    angles = np.arange(-90, 91, 10)
    cuts = np.column_stack(
        [angles, *(db(plain_sum(line(2), [1, 0.9 * one], sine(angles))) for one in (1, 1j))]
    )
    np.savetxt(folder / "cuts.csv", cuts, delimiter=",", header="angle_deg,first_db,second_db", comments="")
    tone = np.exp(0.4j * np.arange(200))
    np.outer(tone, [1, 0.8j, -1.1]).astype(np.complex64).tofile(folder / "tone.cf32")
    (folder / "channels.csv").write_text("element,phase_error_deg\n0,0\n1,20\n2,-50\n")
    (folder / "lists.txt").write_text(f"Gain Calibration: {[1.0] * 8}\nPhase Calibration: {[0.0, 5.0] * 4}")
