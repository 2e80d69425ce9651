import re
from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.invoke import invoke


class Bits(click.ParamType):  # type: ignore[type-arg]  # only newer releases of click make it generic
    """A whole number, which may be typed as in 16bit."""

    name = "integer"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        number: Any = re.sub(r"(?i)[- ]?b(its?)?$", "", str(value))
        return int(click.INT.convert(number, param, ctx))


@click.command("fir")
@click.option("--taps", type=int, metavar="N")
@click.option("--bits", type=Bits(), required=True, metavar="B", help="Of each tap, with its sign: 4 to 32.")
@click.option(
    "--band",
    "bands",
    multiple=True,
    metavar="FROM:TO:LEVEL[:WEIGHT]",
    help="Edges in units of pi. Repeatable.",
)
@click.option("--type", metavar="NAME", help="symmetric, hilbert or differentiator.  [default: symmetric]")
@click.option(
    "--coefficients",
    type=shared.FILE,
    metavar="FILE",
    help="Quantize these taps instead: text, CSV, .coe, a C array, .npy or .mat.",
)
@click.option("--rate", "sample_rate_hz", metavar="HZ", help="The sample rate; edges are then in hertz.")
@click.option(
    "--method",
    metavar="NAME",
    help=f"{', '.join(hwbeam.choices('fir_method'))}, or a window's name.  [default: minimax]",
)
@click.option(
    "--param",
    "params",
    multiple=True,
    callback=shared.as_mapping,
    metavar="KEY=VALUE",
    help="A parameter of the window. Repeatable.",
)
@shared.quantizer_option
@shared.effort_options
@click.option(
    "--frac-bits", type=Bits(), metavar="F", help="[default: B - 1, or fewer if a tap needs the room]"
)
@click.option("--no-overflow", is_flag=True, help="Lower the gain until no input can overflow the output.")
@click.option(
    "--sample-bits", type=Bits(), metavar="B", help="For the headroom and the C routine.  [default: 16]"
)
@click.option("--output-bits", type=Bits(), metavar="B", help="[default: 16]")
@click.option("--accumulator-bits", type=Bits(), metavar="B", help="[default: enough for any taps]")
@click.option(
    "--shift", type=Bits(), metavar="B", help="Bits dropped from the sum.  [default: for a gain of 1]"
)
@click.option("--rounding", type=click.Choice(["nearest", "floor"]), help="[default: nearest]")
@shared.output_options("fir_format", "hwbeam_fir", required=False)
@shared.report_options
@shared.json_option
def command(**options: Any) -> int:
    """Design a fixed-point FIR filter from bands, or quantize one designed elsewhere."""
    taps, bits, bands = map(options.pop, ("taps", "bits", "bands"))
    return invoke(hwbeam.fir, options, taps, bits, bands or None)
