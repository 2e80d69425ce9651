"""MSI Planet patterns (.msi, .pln): a horizontal and a vertical cut, in dB below the peak.

Boresight becomes +z. The horizontal cut becomes the xz plane, with its angles growing toward +x. The vertical
cut becomes the yz plane; its angles grow downward, which is toward -y.
"""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from hwbeam.array.farfield.field import Block, FarField, joined
from hwbeam.array.farfield.numbers import counted_rows, number
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats, from_db
from hwbeam.base.units import HERTZ

FORMAT = "MSI Planet"
SECTION = re.compile(r"^[ \t]*(HORIZONTAL|VERTICAL)[ \t]+(\d+)[ \t]*$", re.IGNORECASE | re.MULTILINE)
_FLAGS = re.IGNORECASE | re.MULTILINE
_FREQUENCY = re.compile(r"^[ \t]*FREQUENCY[ \t]+(\d+[.,]?\d*)[ \t]*(GHz|MHz)?[ \t]*$", _FLAGS)
_GAIN = re.compile(r"^[ \t]*GAIN[ \t]+([-+]?\d+[.,]?\d*)[ \t]*(dBi|dBd)?[ \t]*$", _FLAGS)
_PHI_DEG = {"horizontal": 0.0, "vertical": 270.0}
_DIPOLE_DBI = 2.15  # a gain with no unit is in dBd


def msi_blocks(source: str, text: str) -> list[Block]:
    head, *sections = SECTION.split(text)
    if not sections:
        raise ValueError("it has no line HORIZONTAL 360 or VERTICAL 360")
    stated = _FREQUENCY.search(head)
    gain = _GAIN.search(head)
    hertz = (number(stated[1]) * HERTZ[(stated[2] or "MHz").lower()] or None) if stated else None
    gain_dbi = gain and number(gain[1]) + (0 if (gain[2] or "").lower() == "dbi" else _DIPOLE_DBI)
    scale = None if gain_dbi is None else 10 ** (gain_dbi / 10)
    cuts = []
    for name, count, body in zip(sections[0::3], sections[1::3], sections[2::3], strict=True):
        body = re.sub(r"(?m)^[ \t]*[A-Za-z].*$", "", body)  # some makers put a COMMENT last
        angles, loss_db = counted_rows(body, int(count), 2).T
        if loss_db.min() < -1 and loss_db.max() > 1:
            raise InputError(
                f"{source}: its {name.lower()} cut has both signs, and should be dB below the peak"
            )
        loss_db = (
            -loss_db if loss_db.min() < -1 else loss_db
        )  # the format forbids the sign, but some write it
        fields = np.outer(from_db(-loss_db), [1, 0]).astype(complex)
        phi = np.full(len(angles), _PHI_DEG[name.lower()])
        cuts.append(
            FarField(source, hertz, angles, phi, fields, FORMAT, scale, has_phase=False, is_polarized=False)
        )
    return [Block(hertz, partial(list, [joined(cuts)]))]


def over_the_sphere(cuts: FarField) -> FarField:
    """As planning tools do: the losses at a direction's azimuth and at its elevation are added."""

    def level(name: str, angles_rad: Floats) -> Floats:
        rows = cuts.phi_deg == _PHI_DEG[name]
        return np.asarray(
            np.interp(np.degrees(angles_rad), cuts.theta_deg[rows], cuts.fields[rows, 0].real, period=360)
        )

    theta_deg, phi_deg = (axis.ravel() for axis in np.meshgrid(np.arange(181.0), np.arange(0.0, 360, 2)))
    theta = np.radians(theta_deg)
    phi = np.radians(phi_deg)
    azimuth = np.arctan2(np.sin(theta) * np.cos(phi), np.cos(theta))
    downward = -np.arcsin(np.sin(theta) * np.sin(phi))
    fields = np.outer(level("horizontal", azimuth) * level("vertical", downward), [1, 0]).astype(complex)
    return replace(cuts, theta_deg=theta_deg, phi_deg=phi_deg, fields=fields)
