from pathlib import Path

import numpy as np
import pytest
from scipy.signal.windows import chebwin

from tests.support import db, line, plain_sum, shared_data, sine

DESIGN = "--elements 12 --method chebyshev --sidelobe 50 --steer 20 --json"
WEIGHTS = chebwin(12, 50) * np.exp(-2j * np.pi * line(12) * sine(20))
ANGLES = np.arange(-90, 90.5, 1.0)


def field(angles=ANGLES, weights=WEIGHTS):
    return plain_sum(line(12), weights, sine(angles)) / np.abs(WEIGHTS).sum()


def save(header, *columns, separator=",", encoding="utf-8", comma=False):
    rows = [
        separator.join(f"{value:.7f}".replace(".", "," if comma else ".") for value in row)
        for row in zip(*columns, strict=True)
    ]
    Path("m.txt").write_bytes("\r\n".join([header, *rows]).encode(encoding))


def test_the_prediction_matches_the_direct_nec_run(cli):
    patterns = shared_data("nec-dipoles8/patterns.csv")
    command = (
        f"compare {shared_data('nec-dipoles8/steered30.csv')} --json --element-patterns {patterns} --steer"
    )
    assert cli(command, 30).json["comparison"]["max_error_db"] < 0.01
    assert cli(command, -30, status=1).json["beams"][0]["measured"]["looks_mirrored"]


LEVEL = db(field()) + 17
FORMS = {
    "hfss": lambda: save(
        '"Phi [deg]","Freq [GHz]","Theta [deg]","dB(GainTotal) []"',
        0 * ANGLES,
        0 * ANGLES + 3.5,
        ANGLES,
        LEVEL,
    ),
    "hfss wide": lambda: save(
        "\"Theta [deg]\",\"dB(GainTotal) [] - Freq='3.5GHz' Phi='0deg'\"", ANGLES, LEVEL
    ),
    "cst": lambda: save(
        "Theta [deg.]  Phi   [deg.]  Abs(Gain)[dBi   ]\n" + "-" * 60,
        abs(ANGLES),
        180.0 * (ANGLES < 0),
        LEVEL,
        separator="   ",
    ),
    "german": lambda: save(
        "Messung Kammer 2\n\nANGLE (°);Level (dBm)",
        ANGLES % 360,
        LEVEL,
        separator=";",
        encoding="cp1252",
        comma=True,
    ),
    "radians": lambda: save(
        "# run 4\nangle_rad\tamplitude",
        np.radians(ANGLES)[::-1],
        abs(field())[::-1],
        separator="\t",
        encoding="utf-16",
    ),
    "units row": lambda: save("Azimuth,Power\ndeg,mW", ANGLES, abs(field()) ** 2 * 1e5, encoding="utf-8-sig"),
    "with phase": lambda: save("az_deg,S21 dB,S21 phase deg", ANGLES, LEVEL, ANGLES),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(cli, form):
    FORMS[form]()
    found = cli(f"compare m.txt {DESIGN}").json["comparison"]
    assert (found["points"], found["max_error_db"] < 1e-3) == (181, True)


@pytest.mark.parametrize(
    ("header", "columns", "option"),
    [
        ("angle,level_db", (ANGLES, LEVEL), "--angle-unit deg"),
        ("angle_deg,gain", (ANGLES, LEVEL), "--level-unit db"),
        ("angle_deg,old dB,new dB", (ANGLES, -ANGLES, LEVEL), "--level-column new"),
        ("Winkel [deg],Empfang", (ANGLES, LEVEL), "--level-column 2 --level-unit db"),
        ("phi_deg,level_db", (90 - ANGLES, LEVEL), "--boresight 90 --reverse"),
        (
            "freq,angle_deg,db",
            (np.repeat([1, 2], 181), np.tile(ANGLES, 2), np.r_[-ANGLES, LEVEL]),
            "--where freq=2",
        ),
    ],
)
def test_what_it_cannot_tell_it_asks(cli, header, columns, option):
    save(header, *columns)
    assert option.split()[0] in cli(f"compare m.txt {DESIGN}", status=2).err
    assert cli(f"compare m.txt {DESIGN} {option}").json["comparison"]["max_error_db"] < 1e-3


def test_an_angle_offset_is_fitted_only_on_request(cli):
    save("angle_deg,level_db", ANGLES, db(field(ANGLES - 2.37)))
    assert cli(f"compare m.txt {DESIGN}", status=1).json["comparison"]["offset_deg"] is None
    assert cli(f"compare m.txt {DESIGN} --fit-offset").json["comparison"]["offset_deg"] == pytest.approx(
        2.37, abs=0.01
    )


@pytest.mark.parametrize("kind", ["clipped", "added", "noisy"])
@pytest.mark.parametrize("option", ["", "--floor 33"])
def test_the_noise_floor_is_respected_but_hides_no_fault(cli, kind, option):
    floor, noise = 10 ** (-33 / 20), np.random.default_rng(0).standard_normal((181, 2)) @ [1, 1j] / np.sqrt(2)
    for weights, status in ((WEIGHTS, 0), (WEIGHTS * (np.arange(12) != 4), 1)):
        clean = field(weights=weights)
        levels = {
            "clipped": np.maximum(abs(clean), floor),
            "added": np.hypot(abs(clean), floor),
            "noisy": clean + floor * noise,
        }
        save("angle_deg,level_db", ANGLES, db(levels[kind]))
        found = cli(
            f"compare m.txt {DESIGN} {option} --gain-error 0.02 --phase-error 0.1", status=status
        ).json
        assert status or found["comparison"]["floor_db"] == pytest.approx(-33, abs=3.5)


def test_gaps_are_tolerated(cli):
    kept = (ANGLES < -40) | (ANGLES > -12)
    save("angle_deg,level_db", ANGLES[kept], LEVEL[kept])
    Path("m.txt").write_text(Path("m.txt").read_text() + "\n-30,\n-25,NaN\n-20,#N/A\n")
    found = cli(f"compare m.txt {DESIGN} --plot p.png").json["comparison"]
    assert (found["points"], found["widest_gap_deg"]) == (kept.sum(), 30)


def test_one_beam_of_a_boards_table_and_a_planar_cut(cli):
    design = "--board ura6x2 --steer 0,0 --steer 30,90 --quantizer round"
    gains = np.array(
        cli(f"design {design} --json --save-table t.hwbt").json["beams"][1]["quantized"]["weights"]
    ) @ [1, 1j]
    save("angle_deg,level_db", ANGLES, db(plain_sum(np.repeat(line(2), 6), gains, sine(ANGLES))))
    assert "--beam" in cli(f"compare m.txt {design} --cut yz", status=2).err
    cli("compare m.txt --table t.hwbt --cut yz --beam 1 --plot p.png")
    cli(f"compare m.txt {design} --cut yz --beam 0", status=1)
