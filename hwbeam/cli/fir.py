import inspect
from typing import Any

import click

from hwbeam.array.directions import parse_frequency
from hwbeam.base.errors import InputError
from hwbeam.base.writing import write_files
from hwbeam.cli import inputs, results
from hwbeam.cli import options as shared
from hwbeam.cli.output import json_option, print_json
from hwbeam.filters.design import METHODS, fir
from hwbeam.report import fir as report
from hwbeam.report.figures import plot_format
from hwbeam.report.terminal import say, show
from hwbeam.table.render import FIR_FORMATS

_DATAPATH = ("sample_bits", "output_bits", "accumulator_bits", "shift", "rounding")


@click.command("fir")
@click.option("--taps", type=int, required=True, metavar="N")
@click.option("--bits", type=int, required=True, metavar="B", help="Of each tap, with its sign: 4 to 32.")
@click.option(
    "--band",
    multiple=True,
    required=True,
    metavar="FROM:TO:LEVEL[:WEIGHT]",
    help="Edges in units of pi. Repeatable.",
)
@click.option("--rate", metavar="HZ", help="The sample rate; edges are then in hertz.")
@click.option(
    "--method",
    default=METHODS[0],
    show_default=True,
    metavar="NAME",
    help=f"{', '.join(METHODS)}, or a window's name.",
)
@click.option("--param", multiple=True, metavar="KEY=VALUE", help="A parameter of the window. Repeatable.")
@shared.quantizer_option
@shared.effort_options
@click.option("--frac-bits", type=int, metavar="F", help="[default: B - 1, or fewer if a tap needs the room]")
@click.option("--no-overflow", is_flag=True, help="Lower the gain until no input can overflow the output.")
@click.option(
    "--sample-bits", type=int, metavar="B", help="For the headroom and the C routine.  [default: 16]"
)
@click.option("--output-bits", type=int, metavar="B", help="[default: 16]")
@click.option("--accumulator-bits", type=int, metavar="B", help="[default: enough for any taps]")
@click.option("--shift", type=int, metavar="B", help="Bits dropped from the sum.  [default: for a gain of 1]")
@click.option("--rounding", type=click.Choice(["nearest", "floor"]), help="[default: nearest]")
@shared.output_options(FIR_FORMATS, "hwbeam_fir", required=False)
@shared.plot_option
@json_option
def command(**options: Any) -> None:
    """Design a fixed-point FIR filter from bands."""
    results.check_outputs(options)
    output = inputs.output_from(options)
    params: dict[str, Any] = inputs.key_values(options["param"])
    for name in params.keys() & inspect.signature(fir).parameters.keys():
        raise InputError(f"{name} is no parameter of a window")
    found = fir(
        options["taps"],
        options["bits"],
        options["band"],
        options["method"],
        sample_rate_hz=None if options["rate"] is None else parse_frequency(options["rate"], 1e-3),
        frac_bits=options["frac_bits"],
        no_overflow=options["no_overflow"],
        **{name: options[name] for name in inputs.given(options, "quantizer", "seed", "effort")},
        **params,
    )
    datapath = found.datapath(**{name: options[name] for name in inputs.given(options, *_DATAPATH)})
    paths = output.write_fir(found, datapath) if output else []
    if options["plot"] is not None:
        write_files({options["plot"]: report.plot(found, plot_format(options["plot"]))})
    document = report.fir_document(found, datapath) | {"files": list(map(str, paths))}
    if options["as_json"]:
        print_json(document)
        return
    say(report.heading_line(found))
    say()
    show(report.bands_grid(found))
    for line in report.closing_lines(document) + [f"Wrote {', '.join(document['files'])}"] * bool(paths):
        say(line)
