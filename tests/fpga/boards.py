"""Small digital boards with awkward sizes, for the tests of the AXI core."""

from pathlib import Path

_BOARD = """
format_version = 3
name = "odd"
frequency_hz = 1000.0
array = {{ elements = {elements}, wave_speed_m_s = 343.0 }}
channel = {{ word_bits = {bits} }}
datapath = {{ {datapath} }}
firmware.fpga = {{ {fpga} }}
"""


def write_board(elements=3, bits=10, datapath="", fpga="", taps=None, more=""):
    text = _BOARD.format(elements=elements, bits=bits, datapath=datapath, fpga=fpga) + more
    if taps:
        text += f"\n[broadband]\nsample_rate_hz = 8000.0\nband_hz = [500.0, 2000.0]\ntaps = {taps}\n"
    Path("odd.toml").write_text(text)
    return str(Path("odd.toml").resolve())
