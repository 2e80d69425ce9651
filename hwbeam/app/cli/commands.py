"""The table of commands. Each is one public call, whose declarations give its flags."""

from dataclasses import dataclass

_PICTURES = ("plot", "report")
_BIT_COUNTS = ("phase_bits", "atten_bits", "atten_step_db", "delay_bits", "delay_step_ps", "word_bits")


@dataclass(frozen=True)
class Command:
    call: str  # its name in `hwbeam`
    summary: str
    example: str  # the words after the command's name
    details: str = ""
    files: tuple[str, ...] = ()  # the kinds of `Result.write` that it has flags for
    without: tuple[str, ...] = ()  # keywords that the call takes, but has no use for on the command line


IMPORT_SUMMARY = "Turn measurements and exports into hwbeam's own files."
COMMANDS = {
    "flash": Command(
        "flash",
        "Design, quantize, push, read back, measure and judge.",
        "--board ula8 --method kaiser --steer 20",
        files=("table", *_PICTURES),
    ),
    "design": Command(
        "design",
        "Synthesize beams, and quantize them if there is hardware.",
        "--elements 16 --method taylor --sidelobe 30 --plot beam.png",
        "Several --method options are compared in one table and one plot.",
        files=("design", "table", *_PICTURES),
    ),
    "codebook": Command(
        "codebook",
        "Design a table of beams that covers a sector or a cone.",
        "--board adar16 --cover=-45:45 --max-scan-loss 1",
        "Save it with --save-design or --save-table, and give that file to flash, generate or build.",
        files=("design", "table", *_PICTURES),
    ),
    "generate": Command(
        "generate",
        "Render a table as source files.",
        "--board fpga16 --steer -30:30:15 --format verilog -o tables",
    ),
    "build": Command(
        "build",
        "Write a firmware or FPGA project, and compile it.",
        "--board ula8 --target uno -o ula8-uno",
        "Without the toolchain, it says what to install. The beams given become its built-in table; with "
        "none, that is one uniform broadside beam. For a digital board, --mode tx gives the transmit form of "
        "the FPGA core.",
    ),
    "study": Command(
        "study",
        "Quantization-error and tolerance studies.",
        "--elements 16 --method chebyshev --steer 13 --phase-bits 3:5",
        "Every combination of the lists is a case; --method takes a list too. To resume an interrupted "
        "study, run the same command again.",
        files=("csv", *_PICTURES),
    ),
    "fir": Command(
        "fir",
        "Design a fixed-point FIR filter, or quantize one designed elsewhere.",
        "--taps 35 --bits 8 --band 0:0.4:1 --band 0.5:1:0",
        files=_PICTURES,
    ),
    "read": Command(
        "read",
        "Show the table that a board holds.",
        "--save-table held.hwbt",
        files=("table",),
        without=("mode",),
    ),
    "select": Command(
        "select", "Switch a board to beam N, or to the beam for a frequency and an angle.", "0 --persist"
    ),
    "off": Command(
        "off",
        "Stop a board from transmitting, whatever table it holds.",
        "--port sim://",
        "It also stops any stepping, reads back that the board receives, and stores nothing.",
    ),
    "verify": Command(
        "verify",
        "Measure and judge the table that a board holds.",
        "--report record.html",
        "A shipped board is recognised by the wiring and geometry that its table records. Name any other "
        "with --board.",
        files=_PICTURES,
    ),
    "calibrate": Command(
        "calibrate",
        "Measure a unit's channels, so that flash corrects for them.",
        '--board ula8 --port "sim://?unit=raw"',
        files=_PICTURES,
    ),
    "plan": Command(
        "plan",
        "Write a calibration's codes, for a chamber's own software.",
        "--board ula8 -o plan.csv",
        "`hwbeam import readings` takes what the chamber measures.",
        files=("table",),
    ),
    "fit": Command(
        "fit",
        "Fit channel errors and coupling to measured patterns.",
        '"beam*.csv" --board ula8 --table beams.hwbt --serial SN-001',
        "PATTERNS is one cut for each beam, in order: files, a folder, or one table of them all.",
        files=_PICTURES,
    ),
    "diagnose": Command(
        "diagnose",
        "Name a unit's faults.",
        "--board ula8 --source-angle 0 --source-angle 12",
        "It finds dead channels, stuck bits, swapped channels and a mirrored sign. Exits 1 if it finds any.",
        files=_PICTURES,
    ),
    "optimize": Command(
        "optimize",
        "Find the codes that give a detector the most power, or the least.",
        '--board ula8 --port "sim://?source=20" --readings 80',
        "It needs no geometry and no calibration, and leaves the codes applied. To resume an interrupted "
        "run, give the same command again.",
        files=("table", *_PICTURES),
    ),
    "compare": Command(
        "compare",
        "Judge a measured pattern file against a design.",
        "chamber.csv --board ula8 --method taylor --steer 20 --fit-offset",
        "MEASURED is a table of angle and level (text, .xlsx or .mat), or a simulator's far field.",
        files=_PICTURES,
    ),
    "inspect": Command(
        "inspect",
        "Say how a file would be read, and show its columns.",
        "chamber.csv",
        "It prints the option that reads the file, with any overrule that is needed.",
    ),
    "import states": Command(
        "import_states",
        "A part file from a Touchstone file for each state, or from a CSV.",
        'shifter.csv --name "My shifter" -o shifter.toml',
    ),
    "import patterns": Command(
        "import_patterns",
        "Element patterns from HFSS, CST, FEKO, GRASP, MSI or NEC.",
        '"element*.ffd" --cut yz -o patterns.csv',
        "SOURCES is a file for each element, or a folder.",
    ),
    "import coupling": Command(
        "import_coupling",
        "Element patterns from the S-matrix of a line of elements.",
        "array.s8p --elements 8 -o patterns.csv",
        without=("mode", *_BIT_COUNTS),
    ),
    "import readings": Command(
        "import_readings",
        "A calibration from the readings of a plan.",
        "chamber.csv --board ula8 --codes plan.csv --serial 7",
        "SOURCE is a table, or a folder of Touchstone files.",
        files=_PICTURES,
    ),
    "import recording": Command(
        "import_recording",
        "A calibration from a recording of one signal on all channels.",
        "reference.sigmf-meta --board fpga16 --source-angle 20 --serial 7",
        "SOURCE is SigMF, raw I/Q such as .cf32 or .cu8, WAV, .npy, .mat or a table.",
        files=_PICTURES,
    ),
    "import channels": Command(
        "import_channels",
        "A calibration from a table of gains, phases, delays or cable lengths.",
        "cables.csv --board ula8 --values errors --velocity-factor 0.7 --serial 7",
        files=_PICTURES,
    ),
    "import phaser": Command(
        "import_phaser",
        "A calibration from the lists of a CN0566 Phaser's production test.",
        "CN0566_1234.txt --serial 1234",
    ),
    "label": Command("label", "Set a unit's serial (up to 16 ASCII characters), or show it.", "SN-001"),
    "units": Command(
        "units",
        "List the calibrated units, with their spread and outliers.",
        "--board ula8 --csv units.csv",
        files=("csv",),
    ),
    "boards": Command(
        "new_board",
        "List the shipped boards, describe one, or start a new one.",
        "new mine.toml --elements 12",
        "`hwbeam boards new [FILE]` writes a commented board file to start from, and takes the options.",
    ),
    "parts": Command("parts", "List the shipped parts, or check and describe one.", "adar1000"),
    "methods": Command("methods", "List the synthesis methods, or describe one.", "taylor"),
    "ports": Command(
        "ports", "List the serial ports, or describe one.", "", "None is opened, as that can reset a board."
    ),
    "examples": Command("examples", "Copy the manual's sample files to a folder, by default ./examples.", ""),
    "sim": Command(
        "simulate",
        "Serve the simulated board on a pty or a local socket.",
        '--board ula8 --port "sim://?unit=raw" --bench bench.toml',
        "The first line printed is the port to give to other commands. Ctrl-C stops it. With --board phaser "
        "it serves a whole kit over IIO, which pyadi-iio can also drive.",
        without=("mode",),
    ),
    "serve": Command(
        "serve",
        "Serve a live page that steers, sweeps, calibrates and flashes.",
        '--board ula8 --port "sim://?unit=raw"',
        "The first line printed is the URL to open. Ctrl-C stops it.",
        without=("mode",),
    ),
}
