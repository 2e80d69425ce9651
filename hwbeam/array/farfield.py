"""Far fields from HFSS (.ffd), CST (.ffs) and NEC output, and cuts through them. All use exp(+jwt)."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, phasor, power
from hwbeam.base.reading import read_text

# The array's axis, and then broadside.
PLANES = ("xz", "yz", "xy")
COMPONENTS = ("theta", "phi")
_SAME_FREQUENCY = 0.005
_NEC_HEADING = "RADIATION PATTERNS"


@dataclass(frozen=True, eq=False)
class FieldCut:
    angles_deg: Floats  # from broadside, rising
    fields: Complexes  # angle by component: E-theta, E-phi


@dataclass(frozen=True, eq=False)
class FarField:
    source: str
    frequency_hz: float | None
    theta_deg: Floats
    phi_deg: Floats
    fields: Complexes  # direction by component

    def cut(self, plane: str | None) -> FieldCut:
        """With no plane given: the only one that the file has, or else xz, as hwbeam's own axes would be."""
        cuts = {name: cut for name in PLANES if len((cut := self._cut(name)).angles_deg) >= 4}
        if plane is None and len(cuts) > 1:
            warn(
                f"{self.source} has several planes, and {next(iter(cuts))} is used; {argument('cut')} chooses"
            )
        plane = plane or next(iter(cuts), PLANES[0])
        if plane not in cuts:
            raise InputError(
                f"{self.source} has no cut in the {plane} plane"
                + (f"; it has {', '.join(cuts)}" if cuts else "")
            )
        return cuts[plane]

    def _cut(self, plane: str) -> FieldCut:
        theta, phi = np.radians(self.theta_deg), np.radians(self.phi_deg)
        axes = {"x": np.sin(theta) * np.cos(phi), "y": np.sin(theta) * np.sin(phi), "z": np.cos(theta)}
        if plane == "xy":
            inside, sign = np.abs(axes["z"]) < 1e-6, np.ones_like(phi)
        else:  # beyond the pole, both unit vectors point the other way
            sign = np.cos(phi) if plane == "xz" else np.sin(phi)
            inside = np.abs(sign) > 1 - 1e-10
        angles = np.degrees(np.arctan2(axes[plane[0]], axes[plane[1]])).round(6) + 0.0
        rows = np.flatnonzero(inside & (np.abs(angles) <= 90))
        angles, first = np.unique(angles[rows], return_index=True)
        return FieldCut(angles, self.fields[rows[first]] * np.sign(sign[rows[first], None]))


def main_component(source: str, fields: Complexes, component: str | None) -> Complexes:
    """`fields` has the components on its last axis."""
    if component is not None:
        return fields[..., COMPONENTS.index(component)]
    strength = power(fields).reshape(-1, 2).sum(axis=0)
    if strength.max() < 4 * strength.min():
        raise InputError(
            f"{source} has E-theta and E-phi of like strength; choose with {argument('component')}"
        )
    return fields[..., int(strength.argmax())]


def is_far_field(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix in (".ffd", ".ffs") or (suffix != ".csv" and _NEC_HEADING in read_text(path))


def read_far_fields(path: Path, frequency_hz: float | None) -> list[FarField]:
    """Those at one frequency. Only NEC output can hold more than one, a run for each element."""
    reader = {".ffd": _read_ffd, ".ffs": _read_ffs}.get(path.suffix.lower(), _read_nec)
    try:
        found = reader(str(path), read_text(path))
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(f"{path} is damaged or cut short ({str(error)[:100]})") from error
    if not found or not all(np.isfinite(one.fields).all() for one in found):
        raise InputError(f"{path} holds no far field of finite numbers")
    known = sorted({one.frequency_hz for one in found if one.frequency_hz})
    if not known or (frequency_hz is None and len(known) == 1):
        return found
    best = min(known, key=lambda hertz: abs(hertz - (frequency_hz or 0)))
    if frequency_hz is None or abs(best / frequency_hz - 1) > _SAME_FREQUENCY:
        listed = ", ".join(f"{hertz:g}" for hertz in known[:8])
        raise InputError(f"{path} is for {listed} Hz; give one of those as {argument('frequency_hz')}")
    return [one for one in found if one.frequency_hz == best]


def _numbers(lines: Sequence[str]) -> Floats:
    """These formats part their numbers with spaces, so a comma is a decimal mark."""
    return np.array(" ".join(lines).replace(",", ".").split(), float)


def _complex_pairs(columns: Floats) -> Complexes:
    return np.asarray(columns[:, 0::2] + 1j * columns[:, 1::2])


def _read_ffd(source: str, text: str) -> list[FarField]:
    lines = [line for line in text.split("\n") if line.strip()]
    (*theta_ends, thetas), (*phi_ends, phis) = _numbers(lines[:1]), _numbers(lines[1:2])
    count = int(thetas) * int(phis)
    starts = [index for index, line in enumerate(lines) if line.lower().split()[0] == "frequency"]
    blocks = [(float(_numbers(lines[at].split()[1:2])[0]), lines[at + 1 : at + 1 + count]) for at in starts]
    found = []
    for hertz, rows in blocks or [(0.0, lines[2:])]:
        fields = _complex_pairs(_numbers(rows).reshape(count, 4))
        theta, phi = np.meshgrid(
            np.linspace(theta_ends[0], theta_ends[1], int(thetas)),
            np.linspace(phi_ends[0], phi_ends[1], int(phis)),
            indexing="ij",
        )
        found.append(FarField(source, hertz or None, theta.ravel(), phi.ravel(), fields))
    return found


def _read_ffs(source: str, text: str) -> list[FarField]:
    sections = [(part.partition("\n")[0].lower(), part.split("\n")[1:]) for part in text.split("//")[1:]]
    frequencies = [hertz for title, rows in sections if "power" in title for hertz in _numbers(rows)[3::4]]
    sizes = [int(_numbers(rows).prod()) for title, rows in sections if "samples" in title]
    tables = [_numbers(rows) for title, rows in sections if "e_theta" in title]
    found = []
    for hertz, size, table in zip(frequencies, sizes, tables, strict=True):
        rows = table.reshape(size, 6)
        found.append(FarField(source, float(hertz), rows[:, 1], rows[:, 0], _complex_pairs(rows[:, 2:])))
    return found


def _read_nec(source: str, text: str) -> list[FarField]:
    found, hertz = [], None
    for before, block in zip(pieces := text.split(_NEC_HEADING), pieces[1:], strict=False):
        for megahertz in re.findall(r"FREQUENCY\s*[:=]\s*([-+.\dE]+)\s*MHZ", before, re.IGNORECASE):
            hertz = float(megahertz) * 1e6
        rows = []
        for line in block.split("\n"):
            cells = line.split()
            if len(cells) in (11, 12) and re.fullmatch(r"-?\d*\.\d+", cells[0]):  # a null has no sense
                rows.append([*cells[:2], *cells[-4:]])
            elif rows:
                break
        table = np.array(rows, float).reshape(len(rows), 6)
        fields = table[:, 2::2] * phasor(np.radians(table[:, 3::2]))
        found.append(FarField(source, hertz, table[:, 0], table[:, 1], fields))
    return found
