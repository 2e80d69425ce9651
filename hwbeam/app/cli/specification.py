"""The flags that state a specification, for flash, verify and compare."""

import click

from hwbeam.app.cli import options as shared

specification_options = shared.together(
    *(
        click.option(
            f"--require-{name}", f"require_{name}_{unit}", type=kind, metavar=unit.upper(), help=text
        )
        for name, unit, kind, text in (
            ("sidelobe", "db", shared.DECIBELS, "Exit 1 if a measured sidelobe is higher."),
            ("null", "db", shared.DECIBELS, "Exit 1 if a measured null is shallower."),
            ("pointing", "deg", shared.DEGREES, "Exit 1 if the peak is further off."),
            ("hpbw", "deg", shared.DEGREES, "Exit 1 if the beam is wider."),
        )
    ),
    click.option(
        "--require-mask", type=shared.FILE, metavar="FILE", help="Exit 1 if the pattern is above it."
    ),
)
