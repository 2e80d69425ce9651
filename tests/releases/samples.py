"""Writes the corpus's larger input files, from closed forms. A change here calls for a new recording."""

from pathlib import Path

import numpy as np


def write(name, text, encoding="utf-8"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(text.encode(encoding))


def table(name, header, *columns, separator=","):
    rows = [separator.join(f"{value:.8g}" for value in row) for row in zip(*columns, strict=True)]
    write(name, "\n".join([header, *rows] if header else rows) + "\n")


def field(angles_deg, steer_deg=20):
    """Of eight equal elements, half a wave apart, with a peak of 1."""
    u = np.sin(np.radians(angles_deg)) - np.sin(np.radians(steer_deg))
    return np.exp(1j * np.pi * np.outer(u, np.arange(8) - 3.5)).mean(axis=1)


def level_db(angles_deg, steer_deg=20):
    return 20 * np.log10(np.maximum(np.abs(field(angles_deg, steer_deg)), 1e-3))


def touchstone(name, s_by_ghz, form="RI"):
    """A file of one or more S-matrices. A two-port file lists S21 before S12."""
    lines = [f"# GHz S {form} R 50"]
    for ghz, s in s_by_ghz.items():
        s = np.asarray(s, complex)
        rows = [s.T.ravel()] if len(s) == 2 else s
        for index, row in enumerate(rows):
            pairs = {
                "RI": (row.real, row.imag),
                "MA": (np.abs(row), np.angle(row, deg=True)),
                "DB": (20 * np.log10(np.abs(row)), np.angle(row, deg=True)),
            }[form]
            numbers = " ".join(f"{value:.6f}" for value in np.column_stack(pairs).ravel())
            lines.append(f"{ghz if index == 0 else ''} {numbers}")
    write(name, "\n".join(lines) + "\n")


def coupling(name, count, ghz=(2.4, 2.5)):
    """Coupling falls with distance, and each port has a match of its own."""
    distance = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    s = 0.15 * np.exp(-2j * distance) / np.maximum(distance, 1) + np.diag(0.03j * np.arange(count))
    touchstone(name, {one: s * np.exp(-0.3j * index) for index, one in enumerate(ghz)})


def states(folder, names, step_deg=-44.0, step_db=-0.1, form="RI"):
    """A two-port file for each state, in the order of `names`."""
    for state, name in enumerate(names):
        s21 = 0.7 * 10 ** (state * step_db / 20) * np.exp(1j * np.radians(17 + state * step_deg))
        s_by_ghz = {
            ghz: [[0.1, 0.01], [s21 * np.exp(-1j * (ghz - 2.4) * (1 + state / 4)), 0.2]] for ghz in (2.4, 2.5)
        }
        touchstone(f"{folder}/{name}.s2p", s_by_ghz, form)


def element(angles_deg, number):
    """The embedded pattern of one of a line of elements, half a wave apart about the origin of four."""
    sine = np.sin(np.radians(angles_deg))
    shape = (1.05 - 0.6 * sine**2) * (1 + 0.08 * (number - 1) * sine)
    return shape * np.exp(1j * (np.pi * (number - 1.5) * sine + 0.05 * number))


def element_table(name, angle="angle_deg", first=0, angles_deg=range(-90, 91, 5), with_position=True):
    angles_deg = np.array(angles_deg, float)
    fields = [element(angles_deg, number) for number in range(4)]
    if not with_position:
        fields = [np.abs(one) + 0j for one in fields]
    header = [angle, *(f"{part}{first + number}" for number in range(4) for part in ("re", "im"))]
    parts = [part for one in fields for part in (one.real, one.imag)]
    table(name, ",".join(header), np.radians(angles_deg) if "rad" in angle else angles_deg, *parts)


def far_field(name, number, ghz=2.45):
    """That element over the front half of the sphere, polarized along x: HFSS's .ffd or CST's .ffs."""
    theta, phi = np.meshgrid(np.arange(0, 91, 10), np.arange(0, 361, 45), indexing="ij")
    u = np.sin(np.radians(theta)) * np.cos(np.radians(phi))
    copolar = element(np.degrees(np.arcsin(u)), number)
    e_theta = copolar * np.cos(np.radians(phi))
    e_phi = -copolar * np.sin(np.radians(phi))
    columns = [e_theta.real, e_theta.imag, e_phi.real, e_phi.imag]
    if name.endswith(".ffd"):
        header = f"0 90 10\n0 360 9\nFrequencies 1\nFrequency {ghz}e9"
        table(name, header, *(column.ravel() for column in columns), separator=" ")
        return
    header = (
        "// CST Farfield Source File\n\n// Version:\n3.0\n\n// Data Type\nFarfield\n\n// #Frequencies\n1\n\n"
        "// Position\n0 0 0\n\n// zAxis\n0 0 1\n\n// xAxis\n1 0 0\n\n"
        f"// Radiated/Accepted/Stimulated Power , Frequency\n0.4\n0.45\n0.5\n{ghz}e9\n\n"
        "// >> Total #phi samples, total #theta samples\n9 10\n\n"
        "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):"
    )
    table(name, header, *(column.T.ravel() for column in [phi, theta, *columns]), separator=" ")


def snapshots(count=40):
    """Of four elements: a source at -35 degrees, and a floor that is spread like noise."""
    time, place = np.meshgrid(np.arange(count), np.arange(4), indexing="ij")
    source = 10 * np.exp(1j * (0.7 * time**2 + np.pi * place * np.sin(np.radians(-35))))
    return source + np.exp(1j * (1.3 * time + 0.9) ** 2 * (place + 1.7))


def readings(name, header, gains, separator=","):
    """What a chamber reads at broadside, of a unit whose channels are off by known amounts."""
    numbers = np.arange(gains.shape[1])
    s21 = gains @ ((1 + 0.04 * numbers) * np.exp(0.05j * numbers**2))
    columns = [20 * np.log10(np.abs(s21)), np.angle(s21, deg=True)]
    table(name, header, *columns[: len(header.split(separator))], separator=separator)
