"""Reads a kit's beam with unmodified pyadi-iio, and then sweeps for the source. The URI is the argument."""

import json
import sys

import adi
import numpy as np

SIGNAL_HZ, IF_HZ, SPACING_M = 10.525e9, 2.2e9, 0.014

uri = sys.argv[1]
assert uri.startswith("ip:127.0.0.1:"), "with no URI, pyadi-iio would search the network"
sdr = adi.ad9361(uri=uri)
kit = adi.CN0566(uri=uri, sdr=sdr)
elements = list(kit.elements.values())
seen = {
    "phases_deg": [one.rx_phase for one in elements],
    "gains": [one.rx_gain for one in elements],
    "attenuators": [one.rx_attenuator for one in elements],
}

kit.configure(device_mode="rx")
kit.lo = SIGNAL_HZ + IF_HZ - 1e6
sdr.rx_enabled_channels = [0, 1]
sdr._rxadc.set_kernel_buffers_count(1)
sdr.sample_rate, sdr.rx_lo, sdr.rx_buffer_size = 30_000_000, int(IF_HZ), 1024
sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
kit.set_rx_hardwaregain(0)
for number in range(8):
    kit.set_chan_gain(number, 127)
levels = {}
for angle_deg in range(-60, 61, 2):
    kit.set_beam_phase_diff(360 * SPACING_M * SIGNAL_HZ / kit.c * np.sin(np.radians(angle_deg)))
    levels[angle_deg] = np.abs(np.fft.fft(sum(sdr.rx()) * np.blackman(1024))).max()
sdr.rx_destroy_buffer()
print(json.dumps(seen | {"peak_deg": max(levels, key=levels.get)}))
