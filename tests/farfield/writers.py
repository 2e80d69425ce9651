"""Known fields, written as each simulator documents its files. Nothing here comes from hwbeam."""

from dataclasses import dataclass, replace

import numpy as np

ETA = 376.730313
LIGHT = 299_792_458.0


def direction(theta_deg, phi_deg):
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)


@dataclass(frozen=True)
class Source:
    """A short dipole with a smooth roll-off toward the back, as r E in volts."""

    moment: tuple = (8, 2j, 1)
    place_wl: tuple = (0, 0, 0)

    def at(self, theta_deg, phi_deg):
        """E-theta and E-phi on the last axis."""
        toward = direction(theta_deg, phi_deg)
        along_theta, along_phi = direction(theta_deg + 90, phi_deg), direction(0 * phi_deg + 90, phi_deg + 90)
        common = (1 + 0.6 * toward[..., 2]) * np.exp(2j * np.pi * toward @ self.place_wl)
        return np.stack([along_theta @ self.moment, along_phi @ self.moment], axis=-1) * common[..., None]

    @property
    def centred(self):
        return replace(self, place_wl=(0, 0, 0))


def grid(thetas, phis, phi_fastest=True):
    theta, phi = np.meshgrid(
        np.asarray(thetas, float), np.asarray(phis, float), indexing="ij" if phi_fastest else "xy"
    )
    return theta.ravel(), phi.ravel()


def rows(*columns, separator=" ", style=".8e"):
    table = np.column_stack(columns)
    return "".join(
        separator.join("" if v != v else format(v, style) for v in row) + "\n" for row in table.tolist()
    )


def parts(fields):
    return np.ascontiguousarray(fields).view(float)


def ludwig(fields, phi_deg):
    cos, sin = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
    return np.column_stack([fields[:, 0] * cos - fields[:, 1] * sin, fields[:, 0] * sin + fields[:, 1] * cos])


def circular(fields):
    return np.column_stack([fields[:, 0] + 1j * fields[:, 1], fields[:, 0] - 1j * fields[:, 1]]) / np.sqrt(2)


def gain(fields, watts=1.0):
    return 4 * np.pi * np.abs(fields) ** 2 / (2 * ETA * watts)


def decibels(power):
    return 10 * np.log10(np.maximum(power, 1e-30))


def ffd(sources, thetas, phis, separator=" "):
    """`sources` maps each frequency to its source."""
    text = "".join(separator.join(map(str, (one[0], one[-1], len(one)))) + "\n" for one in (thetas, phis))
    text += f"Frequencies {len(sources)}\n"
    for hertz, source in sources.items():
        text += f"Frequency {hertz:.15e}\n" + rows(parts(source.at(*grid(thetas, phis))), separator=separator)
    return text


def ffs(sources, thetas, phis, watts=1.0):
    text = f"// CST Farfield Source File\n\n// Version:\n3.0\n\n// #Frequencies\n{len(sources)}\n\n"
    text += "// Radiated/Accepted/Stimulated Power , Frequency\n"
    text += "".join(f"0.3\n0.4\n{watts}\n{hertz:e}\n\n" for hertz in sources)
    theta, phi = grid(thetas, phis, False)
    for source in sources.values():
        text += f"// >> Total #phi samples, total #theta samples\n{len(phis)} {len(thetas)}\n\n"
        text += "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):\n"
        text += rows(phi, theta, parts(source.at(theta, phi) * np.sqrt(watts))) + "\n"
    return text


def ffe_block(hertz, source, thetas, phis, configuration="Standard", result="RealisedGain"):
    theta, phi = grid(thetas, phis, False)
    fields = source.at(theta, phi)
    names = ["Theta", "Phi", "Re(Etheta)", "Im(Etheta)", "Re(Ephi)", "Im(Ephi)"]
    names += [f"{result}({part})" for part in ("Theta", "Phi", "Total")]
    return (
        f"#Configuration Name: {configuration}\n#Request Name: FarField1\n#Frequency:   {hertz:.8E}\n"
        f"#Coordinate System: Spherical\n#No. of Theta Samples: {len(thetas)}\n"
        f"#No. of Phi Samples: {len(phis)}\n"
        f"#Result Type: {result}\n#No. of Header Lines: 1\n#   "
        + "   ".join(f'"{name}"' for name in names)
        + "\n"
        + rows(theta, phi, parts(fields / 7), decibels(gain(fields)), decibels(gain(fields).sum(axis=1)))
        + "\n"
    )


FFE_HEADER = "##File Type: Far field\n##File Format: 8\n##Date: 2024-01-01 10:00:00\n** A comment\n\n"


def ffe(sources, thetas, phis):
    return FFE_HEADER + "".join(ffe_block(hertz, source, thetas, phis) for hertz, source in sources.items())


def cst_ascii(source, thetas, phis, quantity="Grlz", unit="dBi", names=("Theta", "Phi  ")):
    theta, phi = grid(thetas, phis, False)
    fields = source.at(theta, phi)
    fields = {"Theta": fields, "Cross": ludwig(fields, phi), "Left ": circular(fields)[:, ::-1]}[names[0]]
    power = np.abs(fields) ** 2 if quantity == "E   " else gain(fields)
    scale = decibels if "dB" in unit else np.sqrt if quantity == "E   " else np.array
    header = f"Theta [deg.]  Phi   [deg.]  Abs({quantity})[{unit:6}]   "
    header += (
        "".join(f"Abs({name})[{unit:6}]  Phase({name})[deg.]  " for name in names) + "Ax.Ratio[dB    ]  \n"
    )
    phases = np.angle(fields, deg=True) % 360
    levels = scale(power.sum(axis=1)), scale(power[:, 0]), phases[:, 0], scale(power[:, 1]), phases[:, 1]
    return header + "-" * 140 + "\n" + rows(theta, phi, *levels, 0 * theta + 40)


def grasp(source, thetas, phis, components=1, conical=False):
    text, (swept, fixed) = "", (phis, thetas) if conical else (thetas, phis)
    for constant in fixed:
        theta, phi = grid([constant], swept) if conical else grid(swept, [constant])
        fields = source.at(theta, phi)
        fields = {1: fields, 2: circular(ludwig(fields, phi)), 3: ludwig(fields, phi)}[components]
        text += (
            f"Field data in cuts\n {swept[0]:.10E} {swept[1] - swept[0]:.10E} {len(swept)} {constant:.10E}"
        )
        text += f"    {components}    {1 + conical}    2\n" + rows(parts(fields))
    return text


def hfss_report(sources, thetas, phis, wide=False):
    """One row for each direction, or one column for each frequency and phi, as HFSS has them side by side."""
    names = ["mag(rETheta) [mV]", "ang_deg(rETheta) [deg]", "re(rEPhi) [V]", "im(rEPhi) [V]"]
    names += ["dB(RealizedGainTotal) []"]

    def traces(source, theta, phi):
        fields = source.at(theta, phi)
        first = 1000 * np.abs(fields[:, 0]), np.angle(fields[:, 0], deg=True)
        return [*first, fields[:, 1].real, fields[:, 1].imag, decibels(gain(fields).sum(axis=1))]

    if not wide:
        theta, phi = grid(thetas, phis, False)
        header = ["Freq [GHz]", "Phi [deg]", "Theta [deg]", *names]
        body = "".join(
            rows(0 * phi + hertz / 1e9, phi, theta, *traces(source, theta, phi), separator=",")
            for hertz, source in sources.items()
        )
    else:
        header, columns = ["Theta [deg]"], [thetas]
        for hertz, source in sources.items():
            for phi in phis:
                header += [f"{name} - Freq='{hertz / 1e9:g}GHz' Phi='{phi:g}deg'" for name in names]
                columns += traces(source, *grid(thetas, [phi]))
        body = rows(*columns, separator=",")
    return ",".join(f'"{name}"' for name in header) + "\n" + body


# How a table may give one complex component: its headers, and its columns.
VALUE_STYLES = {
    "re and im": (("re_e{}", "im_e{}"), lambda f: (f.real, f.imag)),
    "words": (("E{} real", "E{} imag"), lambda f: (f.real, f.imag)),
    "dB and degrees": (
        ("E_{} (dB)", "E_{} phase (\N{DEGREE SIGN})"),
        lambda f: (decibels(abs(f) ** 2), np.angle(f, deg=True)),
    ),
    "mV and radians": (("MAG_E{} [mV]", "PHASE_E{} [RAD]"), lambda f: (1000 * abs(f), np.angle(f))),
}


def table(source, theta, phi, style="re and im", separator=",", radians=False, order=None):
    names, split = VALUE_STYLES[style]
    fields = source.at(theta, phi)
    header = ["Theta (rad)", "Phi (rad)"] if radians else ["theta_deg", "phi_deg"]
    header += [name.format(part) for part in ("theta", "phi") for name in names]
    columns = [
        *(np.radians([theta, phi]) if radians else (theta, phi)),
        *split(fields[:, 0]),
        *split(fields[:, 1]),
    ]
    order = order or range(6)
    body = rows(*(columns[at] for at in order), separator=separator)
    return (
        separator.join(header[at] for at in order)
        + "\n"
        + (body.replace(".", ",") if separator == ";" else body)
    )
