"""Draws the README's picture: python docs/search.py"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hwbeam

DESIGN = (
    "design --elements 16 --phase-bits 4 --atten-bits 5 --atten-step 1 "
    "--method chebyshev --sidelobe 35 --steer 13 --steer 22 --json"
)

beams = json.loads(subprocess.check_output([sys.executable, "-m", "hwbeam", *DESIGN.split()]))["beams"]
angles = np.linspace(-90, 90, 1801)
figure = Figure(figsize=(9, 2.7), layout="constrained")
for axes, beam in zip(figure.subplots(1, 2, sharey=True), beams, strict=True):
    for stage, label, colour in (("rounded", "rounding", "tab:orange"), ("quantized", "search", "tab:blue")):
        weights = np.array(beam[stage]["weights"]) @ [1, 1j]
        level = np.abs(hwbeam.pattern(hwbeam.Array.grid(16), weights, np.sin(np.radians(angles))))
        label += f": {beam[stage]['metrics']['peak_sidelobe_db']:.1f} dB"
        axes.plot(angles, 20 * np.log10(level / level.max() + 1e-6), color=colour, label=label)
    axes.set(xlim=(-90, 90), ylim=(-50, 2), xticks=range(-90, 91, 30), xlabel="angle (degrees)")
    axes.legend(
        loc="upper left", title=f"Sidelobe, steered to {beam['steer_deg']:g}°", fontsize=9, title_fontsize=9
    )
    axes.grid(alpha=0.3)
figure.axes[0].set_ylabel("level (dB)")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
