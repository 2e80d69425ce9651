"""Options that several commands share. Each has the name of the public calls' keyword."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from hwbeam import choices
from hwbeam.app.cli.help import completes
from hwbeam.base import units
from hwbeam.base.text import key_values

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

FILE = click.Path(path_type=Path)
ANGLE_UNITS = ("deg", "rad")
LEVEL_UNITS = ("db", "amplitude", "power")


class Quantity(click.ParamType):  # type: ignore[type-arg]  # only newer releases of click make it generic
    """A number that may be typed with its unit, as in 30dB or 2deg."""

    name = "number"

    def __init__(self, spellings: units.Units) -> None:
        self._units = spellings

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        return units.parse_quantity(str(value), param.opts[-1] if param else self.name, self._units)


DECIBELS, DEGREES, WAVELENGTHS, SHARE = map(
    Quantity, (units.DECIBELS, units.DEGREES, units.WAVELENGTHS, units.SHARE)
)


def as_mapping(
    context: click.Context, parameter: click.Parameter, items: Sequence[str]
) -> dict[str, str] | None:
    return key_values(items) or None


def negated(context: click.Context, parameter: click.Parameter, value: bool) -> bool:
    return not value


def together(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document and nothing else."
)
board_option = click.option(
    "--board",
    metavar="NAME|FILE",
    shell_complete=completes("board", or_file=True),
    help="A shipped board, or a board file.",
)

far_field_options = together(
    click.option(
        "--cut",
        type=click.Choice(choices("cut")),
        help="In a simulator's file: the array's axis, then broadside.",
    ),
    click.option(
        "--component",
        type=click.Choice(choices("component")),
        help="And its polarisation.  [default: the main one]",
    ),
)

array_options = together(
    board_option,
    click.option("--elements", metavar="N|NxM", help="A uniform line or rectangle, in place of a board."),
    click.option(
        "--spacing", "spacing_wl", metavar="D|DXxDY", help="In wavelengths, or as 61mm.  [default: 0.5]"
    ),
    click.option(
        "--layout", metavar="NAME", help="ring, cylinder, triangular, minimum-redundancy or non-redundant."
    ),
    click.option("--radius", "radius_wl", metavar="R", help="Of a ring: in wavelengths, or as 46mm."),
    click.option("--gaps", metavar="1,3,2", help="A sparse line, in steps of the spacing."),
    click.option("--positions", type=FILE, metavar="FILE", help="CSV with x_mm, y_mm, z_mm; or Acoular XML."),
    click.option(
        "--wave-speed", "wave_speed_m_s", metavar="M_S|air|water", help="For sound.  [default: light]"
    ),
    click.option("--up", type=click.Choice(("y", "z")), help="The vertical axis, for az=...,el=... angles."),
    click.option(
        "--element", metavar="NAME", help="cos:Q, dipole, half-wave-dipole, patch, 3gpp or cardioid."
    ),
    click.option(
        "--facing", type=click.Choice(("broadside", "outward")), help="Which way the elements face."
    ),
    click.option(
        "--polarization", metavar="NAME", help="x, y, theta, phi, rhcp or lhcp.  [default: total field]"
    ),
    click.option("--element-patterns", metavar="FILE", help="HFSS, CST, FEKO, NEC or CSV; or a folder."),
    click.option("--add-position-phase", is_flag=True, help="The element patterns lack the position phase."),
    far_field_options,
    click.option("--coupling", metavar="FILE.sNp", help="The array's S-matrix."),
    click.option(
        "--coupling-model",
        type=click.Choice(choices("coupling_model")),
        help="Wires or slots.  [default: current]",
    ),
    click.option("--focus", "focus_m", metavar="X,Y,Z", help="Focus at this point, in metres."),
    click.option("--feed", "feed_m", metavar="X,Y,Z", help="A reflectarray's feed, in metres."),
    click.option(
        "--feed-exponent", type=float, metavar="Q", help="Its power pattern is cos^Q.  [default: 0]"
    ),
    click.option("--incident", "incident_deg", metavar="THETA,PHI", help="A plane wave lights the surface."),
    click.option("--phase-only", is_flag=True, help="The channels have no amplitude control."),
    click.option(
        "--dead", "dead_elements", type=int, multiple=True, metavar="N", help="Work around this dead element."
    ),
)

hardware_options = together(
    click.option(
        "--frequency",
        "frequency_hz",
        metavar="HZ",
        help="As 2.45GHz, or for a table START:STOP:STEP.  [default: the board's]",
    ),
    click.option("--phase-bits", type=int, metavar="B", help="Phase bits. What is not given is exact."),
    click.option("--atten-bits", type=int, metavar="B", help="Attenuator bits."),
    click.option(
        "--atten-step", "atten_step_db", type=DECIBELS, metavar="DB", help="Attenuator step.  [default: 0.5]"
    ),
    click.option("--word-bits", type=int, metavar="B", help="Signed I and Q words."),
)

beam_options = together(
    click.option(
        "--method",
        multiple=True,
        metavar="NAME[:K=V...]",
        shell_complete=completes("method"),
        help="See `hwbeam methods`. Repeatable.",
    ),
    click.option(
        "--param",
        "params",
        multiple=True,
        callback=as_mapping,
        metavar="KEY=VALUE",
        help="A parameter of the method. Repeatable.",
    ),
    click.option(
        "--sidelobe", "sidelobe_db", type=DECIBELS, metavar="DB", help="The sidelobe level, of either sign."
    ),
    click.option(
        "--steer",
        "steer_deg",
        multiple=True,
        metavar="ANGLE",
        help="ANGLE, THETA,PHI or az=A,el=E; each may be START:STOP:STEP. Repeatable.",
    ),
    click.option(
        "--null",
        "nulls_deg",
        multiple=True,
        metavar="ANGLE",
        help="ANGLE, ANGLE@ORDER or FROM:TO. Repeatable.",
    ),
    click.option(
        "--null-order", type=int, metavar="0|1|2", help="The derivative order of nulls without an @."
    ),
    click.option(
        "--null-depth",
        "null_depth_db",
        type=DECIBELS,
        metavar="DB",
        help="The depth that sectors and the search aim for.",
    ),
    click.option("--mask", metavar="FILE", help="CSV of bands or samples."),
    click.option("--weights", metavar="FILE", help="Your own weights: CSV, .xlsx, .npy or .mat."),
    click.option(
        "--weights-layout",
        metavar="NAMES",
        help="That file's columns in order, as re,im; or rows or columns.",
    ),
    click.option(
        "--interferer",
        "interferers",
        multiple=True,
        metavar="ANGLE:INR_DB",
        help="For mvdr and lcmv. Repeatable.",
    ),
    click.option("--covariance", metavar="FILE", help="Of interference and noise, for mvdr and lcmv."),
    click.option("--samples", metavar="FILE", help="Recorded I/Q snapshots, in place of a covariance."),
    click.option(
        "--correct/--no-correct", default=None, help="For the element patterns.  [default: tapers and shapes]"
    ),
    click.option("--design", type=FILE, metavar="FILE.toml", help="A saved set of beams."),
)

quantizer_option = click.option(
    "--quantizer",
    type=click.Choice(choices("quantizer"), case_sensitive=False),
    help="[default: search]",
)

effort_options = together(
    click.option("--seed", type=int, metavar="N", help="The same seed gives the same result.  [default: 0]"),
    click.option("--effort", type=float, metavar="X", help="The search's work, as a multiple.  [default: 1]"),
)

search_options = together(
    effort_options,
    click.option(
        "--max-loss",
        "max_loss_db",
        type=DECIBELS,
        metavar="DB",
        help="Gain that the search may give up.  [default: 0.5]",
    ),
    click.option(
        "--workers", type=int, metavar="N", help="Local processes.  [default: all cores, for long work]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
)

calibration_options = together(
    click.option("--calibration", type=FILE, metavar="FILE", help="[default: a connected unit's own]"),
    click.option("--no-calibration", is_flag=True, help="Use none, even if the unit has one."),
    click.option("--force", is_flag=True, help="Take a calibration of another unit or frequency."),
)

mode_option = click.option(
    "--mode",
    type=click.Choice(choices("mode"), case_sensitive=False),
    help="Receive, transmit or both.  [default: rx]",
)
table_options = together(
    array_options,
    hardware_options,
    mode_option,
    beam_options,
    quantizer_option,
    search_options,
    calibration_options,
)

saved_table_option = together(
    click.option("--table", type=FILE, metavar="FILE", help="Use a saved table's codes as they are."),
    click.option(
        "--codes", type=FILE, metavar="FILE", help="Use known codes as they are: a column per field."
    ),
)
save_table_option = click.option("--save-table", type=FILE, metavar="FILE", help="Save the table's image.")

link_options = together(
    click.option(
        "--port",
        metavar="URL",
        help="A serial port, a pyserial URL, iio://HOST or spidev://0.0.  [default: HWBEAM_PORT, or sim://]",
    ),
    click.option("--baud", type=int, metavar="N", help="[default: the board file's, or 115200]"),
)
port_options = together(
    link_options,
    click.option("--trace", is_flag=True, help="Print every frame on stderr."),
    click.option("--record", type=FILE, metavar="FILE", help="Save the exchange, for --port replay://FILE."),
)

bench_option = click.option(
    "--bench", type=FILE, metavar="FILE", help="The instruments.  [default: HWBEAM_BENCH, or the board's own]"
)

measure_options = together(
    bench_option,
    click.option(
        "--beam", "beams", type=int, multiple=True, metavar="N", help="Measure only this beam. Repeatable."
    ),
    click.option(
        "--no-measure", "measure", is_flag=True, callback=negated, help="Read the table back, and no more."
    ),
    click.option("--require-hardware", is_flag=True, help="Exit 1 on a simulated board."),
    click.option("--require-measured", is_flag=True, help="Exit 1 if the pattern cannot be measured."),
)

plot_option = click.option("--plot", type=FILE, metavar="FILE", help="Draw to .png, .svg or .pdf.")
report_options = together(
    plot_option,
    click.option("--report", type=FILE, metavar="FILE.html", help="Write a self-contained report."),
)
plot_kind_option = click.option(
    "--plot-kind",
    type=click.Choice(choices("plot_kind")),
    help="[default: angle on a line, else uv; band if broadband]",
)


def output_options(formats: str, name: str, required: bool) -> Decorator:
    return together(
        click.option(
            "--format",
            multiple=True,
            metavar="NAME",
            shell_complete=completes(formats),
            help=f"{', '.join(choices(formats))}. Repeatable.  [default: c]",
        ),
        click.option("--template", type=FILE, metavar="FILE.j2", help="Render your own Jinja template."),
        click.option(
            "-o",
            "--output",
            "folder",
            type=FILE,
            required=required,
            metavar="DIR",
            help="The folder to write to.",
        ),
        click.option("--name", help=f"Names the files and their symbols.  [default: {name}]"),
    )


def column_options(name: str, spellings: Sequence[str]) -> Decorator:
    return together(
        click.option(
            f"--{name}-column",
            metavar="NAME|N",
            help=f"Where the {name} is: words of a header, or a number from 1.",
        ),
        click.option(
            f"--{name}-unit",
            type=click.Choice(spellings, case_sensitive=False),
            help="If the header has none.",
        ),
    )
