"""Every flag of every command acts, is refused, or draws a warning.

Each flag is added to command lines on which it is likely to have nothing to do. The exit status, the output
or the files written must then differ from those of the line alone. A crash fails, and so does a value that
the flag does not take.
"""

import re
import secrets
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.app.cli import run
from hwbeam.base import parallel
from tests.support import EXAMPLES, all_commands, rounded_table, sine, write_small_inputs

ULA6 = "--board ula6 --quantizer round"
LINES = [
    "design --elements 6 --method hann",
    f"design {ULA6}",
    "design --table ../in/t.hwbt",
    f"flash {ULA6} --no-measure",
    "flash --table ../in/t.hwbt --no-measure",
    f"generate {ULA6} --method hann --format csv -o out",
    "generate --table ../in/t.hwbt --format csv -o out",
    f"build {ULA6} --method hann --target library",
    "study --elements 6 --steer 13 --trials 3 --gain-error 0.1",
    f"study {ULA6} --steer 13 --trials 3",
    "fir --taps 9 --bits 8 --band 0:0.3:1 --band 0.6:1:0 --quantizer round",
    "read",
    "select 0",
    "verify --no-measure",
    "calibrate --board ula6 --readings 6",
    f"codebook {ULA6} --cover -30:30 --beams 2",
    "plan --board ula6 --readings 4 -o plan.csv",
    "fit ../in/cuts.csv --elements 2 --phase-bits 2 --phase-only --codes ../in/cut-codes.csv",
    "import readings ../in/readings.csv --elements 2 --phase-bits 2 --phase-only --serial 7",
    "diagnose --elements 3 --phase-bits 3 --phase-only",
    "optimize --elements 3 --phase-bits 3 --phase-only --readings 4",
    "compare ../in/chamber.csv --elements 8 --steer 20",
    "inspect ../in/chamber.csv",
    "import states ../in/states.csv -o p.toml",
    "import patterns ../in/element.csv -o p.csv",
    "import coupling ../in/pair.s2p --elements 2 -o p.csv",
    "import recording ../in/tone.cf32 --elements 3 --word-bits 8 --serial 7",
    "import channels ../in/channels.csv --elements 3 --word-bits 8 --serial 7",
    "import phaser ../in/lists.txt --serial 7",
    "label",
    "off",
    "units",
    "boards",
    "boards new",
    "parts",
    "methods",
    "ports",
    "examples",
]
# A value other than the default, for each flag that takes one and offers no choices.
VALUES = """
    board=adar16 elements=5 spacing=0.7 layout=ring gaps=1,3,2 subarray=2
    positions=../in/uneven-positions.csv element-patterns=../in/six.csv coupling=../in/pair.s2p dead=1
    frequency=2.3GHz design-frequency=2.3GHz phase-bits=4 atten-bits=3 atten-step=2 word-bits=7
    delay-bits=6 delay-step=40 bandwidth=200MHz
    method=blackman param=beta=5 sidelobe=33 steer=17 null=55 null-order=1 null-depth=55
    mask=../in/sector-limits.csv weights=../in/weights.csv design=../in/beams.toml table=../in/t.hwbt
    quantizer=independent seed=3 effort=0.3 max-loss=1 scheduler=tcp://cluster:8786 calibration=../in/c.toml
    port=sim://?state=:memory:&seed=5 record=r.txt bench=../in/bench.toml beam=3 save-table=s.hwbt
    save-design=s.toml csv=s.csv plot=p.svg report=r.html output=o.toml format=mem
    template=../in/weights.inc.j2 name=other gain-error=1 phase-error=9 position-error=0.1 failure-rate=0.3
    trials=4 require-sidelobe=60 require-yield=0.5 checkpoint=kept rate=48kHz frac-bits=6 sample-bits=12
    output-bits=12 accumulator-bits=40 shift=3 every=50 source-angle=9 angle-column=2 level-column=1
    where=x=1 boresight=5 floor=20 like=pe4312 set=opt=1 phase-column=1 gain-column=2
    radius=0.8 wave-speed=air element=cos:2 polarization=x focus=0,0,1 feed=0,0,1 feed-exponent=4 incident=20
    weights-layout=im,re interferer=40:20 covariance=../in/weights.csv samples=../in/weights.csv
    codes=../in/cut-codes.csv require-null=70 require-pointing=0.001 require-hpbw=1 judge=-30:30
    require-mask=../in/sector-limits.csv trim=40 dev-board=icebreaker simultaneous-beams=2 multipliers=3
    prefix=mine type=hilbert coefficients=../in/weights.csv readings=5 accuracy=5 serial=9
    sample-rate=48kHz sample-format=cs16 columns=element,phase_rad velocity-factor=0.7
    save-patterns=e.csv part=pe44820 cover=-20:20 beams=3 max-scan-loss=2 group=2 temperature=-20
    source-distance=80cm date=2026-03-04 operator=someone
"""
# These change how or whether a job runs, and never its result. Each has a test of its own.
GUARDS = {
    "--workers",
    "--baud",
    "--force",
    "--no-calibration",
    "--restart",
    "--built-in",
    "--hold",
    "--persist",
}
# These describe the unit, and are used, but the result is rightly the same. A pattern that all elements share
# cancels out in any one direction, and `read` needs the rest only for its plot.
SAME_RESULT = {
    "generate": {"--element"},
    "build": {"--element"},
    "calibrate": {"--element"},
    "import readings": {"--element"},
    "import recording": {"--element"},
    "import channels": {"--element"},
    "import states": {"--numbers"},  # numbers that count from 0 are both the codes and their order
    "diagnose": {"--element", "--incident", "--source-distance"},
    "optimize": {"--element", "--spacing", "--layout"},
    "read": {"--element", "--focus", "--feed", "--incident"},
}


def outcome(capsys, words):
    folder = Path(f"run{len(list(Path().iterdir()))}")
    folder.mkdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        status = run([*words, "--json"])
    printed, complaints = capsys.readouterr()
    # A crash, or a sample that is no good, would pass for the flag's effect.
    assert not re.search(r"error: (unexpected|Invalid value|cannot read \.\./in)", complaints), (
        words,
        complaints,
    )
    # The store's index holds the files' times.
    paths = [path for path in folder.rglob("*") if path.is_file() and path.name != ".index"]
    files = {path.relative_to(folder): path.read_bytes() for path in paths}
    files.pop(Path("calibrations/.index"), None)  # a cache, which holds the files' times
    return status, printed, complaints, files


def samples(option):
    """The ways to try a flag. With choices, one that differs from the default is enough."""
    flag = next(name for name in option.opts if name.startswith("--"))
    if option.is_flag:
        return [[flag]]
    values = dict(item.split("=", 1) for item in VALUES.split())
    return [[flag, value] for value in getattr(option.type, "choices", None) or [values[flag[2:]]]]


def no_cluster(address):
    """So that no address is dialled. The studies' tests start a real cluster."""
    raise hwbeam.ToolchainError(f"no Dask scheduler answers at {address}")


def command_of(line):
    return next(name for name in all_commands() if f"{line} ".startswith(f"{name} "))


def test_every_command_is_tried():
    without_a_result = {"sim", "serve", "completion"}
    assert set(all_commands()) - set(map(command_of, LINES)) == without_a_result


@cache
def calibration_of_ula6():
    return hwbeam.calibrate("sim://?state=:memory:&unit=raw", board="ula6", readings=4, store=None)


@pytest.mark.parametrize("line", LINES)
def test_no_flag_is_ignored(line, capsys, monkeypatch):
    monkeypatch.setenv("HWBEAM_PORT", "sim://?state=:memory:")
    monkeypatch.setenv("HWBEAM_CALIBRATIONS", "calibrations")
    token = secrets.token_hex  # an unlabelled unit gets a random serial of four bytes when it is calibrated
    monkeypatch.setattr(secrets, "token_hex", lambda count: "00000000" if count == 4 else token(count))
    monkeypatch.setenv("PATH", "")  # `build` need not compile: what differs shows in the sources
    monkeypatch.setattr(parallel, "_dask_client", no_cluster)
    shutil.copytree(EXAMPLES, "in")
    write_small_inputs(Path("in"))
    angles = np.arange(-90, 91, 5)
    six = np.exp(1j * np.pi * np.outer(sine(angles), np.arange(6) - 2.5)) * np.linspace(1, 0.5, 6)
    header = "angle_deg," + ",".join(f"re{element},im{element}" for element in range(6))
    np.savetxt(
        "in/six.csv", np.column_stack([angles, six.view(float)]), delimiter=",", header=header, comments=""
    )
    rounded_table(hwbeam.load_board("ula6")).save("in/t.hwbt")
    calibration_of_ula6().save("in/c.toml")
    Path("in/bench.toml").write_text(
        'format_version = 1\n[detector]\naverages = 2\n[positioner]\nkind = "none"\n'
    )

    words = line.split()
    alone = outcome(capsys, words)
    assert alone[0] < 2, alone[2]
    assert outcome(capsys, words) == alone, "a difference would prove nothing"
    ignored = [
        option.opts[-1]
        for option in all_commands()[command_of(line)].params
        if option.opts[0].startswith("-")
        and not {*option.opts} & {*words, *GUARDS, *SAME_RESULT.get(command_of(line), ()), "--json"}
        and all(outcome(capsys, words + sample) == alone for sample in samples(option))
    ]
    assert not ignored, f"{line} ignores {ignored}"
