"""The sections and the example of each command's help, and what the shell completes."""

from collections.abc import Callable

import click
from click.shell_completion import CompletionItem

from hwbeam import choices

EXAMPLES = {
    "flash": "flash --board ula8 --method kaiser --steer 20",
    "design": "design --elements 16 --method taylor --sidelobe 30 --null 40 --plot beam.png",
    "codebook": "codebook --board adar16 --cover=-45:45 --max-scan-loss 1 --save-design book.toml",
    "generate": "generate --board fpga16 --method taylor --steer -30:30:15 --format verilog -o tables",
    "build": "build --board ula8 --target uno -o ula8-uno",
    "study": "study --elements 16 --method chebyshev --steer 13 --phase-bits 3,4,5 --phase-error 2",
    "fir": "fir --taps 35 --bits 8 --band 0:0.4:1 --band 0.5:1:0",
    "read": "read --save-table held.hwbt",
    "select": "select 0 --persist",
    "verify": "verify --report record.html",
    "calibrate": "calibrate --board ula8 --port 'sim://?unit=raw'",
    "plan": "plan --board ula8 -o plan.csv",
    "fit": "fit beam*.csv --board ula8 --table beams.hwbt --serial SN-001 --save-patterns elements.csv",
    "diagnose": "diagnose --board ula8 --source-angle 0 --source-angle 12",
    "compare": "compare chamber.csv --board ula8 --method taylor --steer 20 --fit-offset",
    "import": "import states shifter.csv -o shifter.toml",
    "import states": "import states shifter.csv --name 'My shifter' -o shifter.toml",
    "import patterns": "import patterns element*.ffd --cut yz -o patterns.csv",
    "import coupling": "import coupling array.s8p --elements 8 --frequency 2.45GHz -o patterns.csv",
    "import readings": "import readings chamber.csv --board ula8 --codes plan.csv --serial SN-001",
    "import phaser": "import phaser CN0566_1234.txt --serial 1234",
    "label": "label SN-001",
    "boards": "boards new mine.toml --elements 12",
    "parts": "parts adar1000",
    "methods": "methods taylor",
    "ports": "ports",
    "examples": "examples",
    "sim": "sim --board ula8 --port 'sim://?unit=raw' --bench bench.toml",
    "serve": "serve --board ula8 --port 'sim://?unit=raw'",
    "completion": "completion bash > ~/.local/share/bash-completion/completions/hwbeam",
}

_SECTIONS = {
    "Array": (
        "board elements spacing layout radius gaps positions wave_speed up "
        "frequency mode design_frequency dead"
    ),
    "Element patterns": (
        "element facing polarization element_patterns add_position_phase cut component "
        "coupling coupling_model correct"
    ),
    "Focus and feed": "focus feed feed_exponent incident",
    "Hardware by bit counts": "phase_bits atten_bits atten_step word_bits phase_only",
    "Beams": "method param sidelobe steer null null_order null_depth mask weights interferer design",
    "Codes": "quantizer seed effort max_loss workers scheduler table",
    "Calibration": "calibration no_calibration force",
    "Link": "port baud trace record",
    "Output": "save_table save_design csv plot plot_kind report json",
}

Completer = Callable[[click.Context, click.Parameter, str], list[CompletionItem]]


class LongCommand(click.Command):
    """Lists its own options first, and then the shared ones by topic."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {
            one.opts[-1][2:].replace("-", "_"): row
            for one in self.get_params(ctx)
            if (row := one.get_help_record(ctx))
        }
        topics = {
            heading: [rows.pop(name) for name in names.split() if name in rows]
            for heading, names in _SECTIONS.items()
            if sum(name in rows for name in names.split()) > 1
        }
        for heading, section in {"Options": list(rows.values()), **topics}.items():
            with formatter.section(heading):
                formatter.write_dl(section)


def with_examples(command: click.Command, name: str) -> click.Command:
    command.epilog = f"\b\nExample:\n  hwbeam {EXAMPLES[name]}"
    for inner, subcommand in getattr(command, "commands", {}).items():
        with_examples(subcommand, f"{name} {inner}")
    return command


def completes(argument: str, or_file: bool = False) -> Completer:
    def complete(context: click.Context, parameter: click.Parameter, begun: str) -> list[CompletionItem]:
        found = [CompletionItem(name) for name in choices(argument) if name.startswith(begun)]
        return found or [CompletionItem(begun, "file")] * or_file

    return complete
