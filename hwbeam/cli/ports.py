import click
from serial.tools import list_ports

from hwbeam.base.errors import InputError, suggest
from hwbeam.cli.output import json_option, print_json
from hwbeam.link.ports import DEFAULT_PORT, default_port
from hwbeam.report.grid import Grid
from hwbeam.report.terminal import say, show


@click.command("ports")
@click.argument("name", required=False)
@json_option
def command(name: str | None, as_json: bool) -> None:
    """List the serial ports, or describe one. None is opened, as that can reset a board."""
    ports = [
        {"port": port.device, "description": port.description, "hardware_id": port.hwid}
        for port in sorted(list_ports.comports())
    ]
    ports.append({"port": DEFAULT_PORT, "description": "the simulated board", "hardware_id": "n/a"})
    chosen = [port for port in ports if name in (None, port["port"])]
    if not chosen:
        raise InputError(f"there is no port {name}; {suggest(name or '', (port['port'] for port in ports))}")
    if as_json:
        print_json({"ports": chosen, "default": default_port()})
    else:
        show(Grid("", ["port", "description", "hardware"], [list(port.values()) for port in chosen], 3))
        say(f"Default: {default_port()} (set HWBEAM_PORT, or give --port)")
