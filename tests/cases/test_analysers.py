"""Folders of an analyser's exports, and tables of states, samples, codes and masks under an overrule."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam import InputError
from hwbeam.files.codes import read_codes

CASES = Path(__file__).parent
HERTZ = np.array([2.3e9, 2.4e9, 2.5e9])
GAIN_DB = np.array([-3, -3.4, -2.9, -3.7])
PHASE_DEG = np.array([0, -88, -181, -275])

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")


def advice(call):
    with pytest.raises(InputError, match="; to read it, give ") as caught:
        call()
    return shlex.split(str(caught.value).rpartition("; to read it, give ")[2])[0]


def part(path, **more):
    Path("p.toml").unlink(missing_ok=True)
    return hwbeam.import_states(path, "p.toml", **more).to_dict()["part"]


def save(header, *columns, name="t.csv"):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    Path(name).write_text("\n".join([header, *rows]))


@pytest.mark.parametrize("folder", ["csv", "citi"])
def test_a_folder_of_exports(folder):
    found = part(CASES / "refused-states-csv-folder" / folder, frequency_hz=2.4e9)
    assert (found["kind"], found["bits"]) == ("phase-shifter", 3)
    assert found["phase_deg"] == pytest.approx(-45 * np.arange(8), abs=1e-3)
    assert found["gain_db"] == pytest.approx([-3] * 8, abs=1e-3)


def save_states(head, row, tail="", suffix="csv"):
    Path("states").mkdir()
    for code in range(4):
        s21 = 10 ** (GAIN_DB[code] / 20) * np.exp(1j * np.radians(PHASE_DEG[code] * HERTZ / 2.4e9 + 30))
        rows = [
            row.format(
                hz=hz,
                ghz=hz / 1e9,
                re=s.real,
                im=s.imag,
                mag=abs(s),
                db=GAIN_DB[code],
                deg=np.angle(s, deg=True),
            )
            for hz, s in zip(HERTZ, s21, strict=True)
        ]
        Path(f"states/state{code}.{suffix}").write_text("\n".join([head, *rows, tail]))


CITI = "CITIFILE A.01.01\n#NA VERSION 1\nNAME DATA\nVAR FREQ MAG 3\nDATA S[1,1] RI\nDATA S[2,1] {}\n"
CITI += "SEG_LIST_BEGIN\nSEG 2300000000 2500000000 3\nSEG_LIST_END\nBEGIN\n.1,0\n.1,0\n.1,0\nEND\nBEGIN"
KEYSIGHT = "!CSV A.01.01\n!Date: Friday, May 1, 2026 14:48:21\n\nBEGIN CH1_DATA\nFreq(Hz),"
LAYOUTS = {
    "PNA": (
        KEYSIGHT + "S11(REAL),S11(IMAG),S21(REAL),S21(IMAG),S12(REAL),S12(IMAG)",
        "{hz},.1,0,{re},{im},0,.2",
        "END",
    ),
    "PNA as displayed": (
        KEYSIGHT + "S21 Log Mag(dB),S21 Phase(°),S11 Log Mag(dB)",
        "{hz},{db},{deg},-20",
        "END",
    ),
    "PNA linear": (KEYSIGHT + "S21(MAG),S21(DEG)", "{hz},{mag},{deg}", "END"),
    "ZNB": (
        "# Version 1.00\n#\nfreq[Hz];re:Trc1_S11;im:Trc1_S11;re:Trc2_S21;im:Trc2_S21;",
        "{hz};.1;0;{re};{im};",
    ),
    "ZNB polar": (
        "freq[Hz] db:Trc1_S43 ang:Trc1_S43 db:Mem2[Trc1]_S43 ang:Mem2[Trc1]_S43",
        "{hz} {db} {deg} 0 0",
    ),
    "Copper Mountain": (
        "! COPPER MOUNTAIN TECHNOLOGIES, S5085, 1, 21.1\n! Date: 01.05.2026 14:48:21\n"
        "! Stimulus(Hz), S21(dB), S21(deg), S21(s)",
        "{hz}, {db}, {deg}, 1e-9",
    ),
    "a script": ("Frequency (GHz),S11_Real,S11_Imag,S21_Real,S21_Imag", "{ghz},.1,0,{re},{im}"),
    "CITI in segments": (CITI.format("MAGANGLE"), "{mag},{deg}", "END", "cti"),
    "CITI in dB": (CITI.format("DBANGLE"), "{db},{deg}", "END", "citi"),
}
UNNAMED = {
    "ENA": (
        '"# Channel 1"\n"# Trace 1"\nFrequency, Formatted Data, Formatted Data',
        "{hz:+e}, {db:+e}, {deg:+e}",
    ),
    "no header": ("", "{hz},{re},{im}"),
    "no header, with S11": ("", "{hz},.1,.02,{re},{im}"),
    "a reflection": (KEYSIGHT + "S11(DB),S11(DEG)", "{hz},{db},{deg}", "END"),
}


@pytest.mark.parametrize("name", [*LAYOUTS, *UNNAMED])
def test_the_layouts_of_analysers(name):
    save_states(*(LAYOUTS | UNNAMED)[name])
    path = advice(lambda: part("states", frequency_hz=2.4e9)) if name in UNNAMED else "states"
    found = part(path, frequency_hz=2.4e9)
    assert (found["phase_deg"], found["gain_db"]) == (pytest.approx(PHASE_DEG), pytest.approx(GAIN_DB))
    assert found["by_frequency"][0]["phase_deg"] == pytest.approx(PHASE_DEG * 2.3 / 2.4, abs=1e-3)


def test_the_released_options_choose_a_folders_columns():
    save_states("f_hz,a,b", "{hz},{deg},{db}")
    options = {"phase_column": "a", "phase_unit": "deg", "gain_column": 3, "gain_unit": "db"}
    assert part("states", frequency_hz=2.4e9, **options)["phase_deg"] == pytest.approx(PHASE_DEG)


def test_a_citi_file_that_is_cut_short():
    save_states(CITI.format("RI"), "{re},{im}", "END", "cti")
    path = Path("states/state2.cti")
    path.write_text(path.read_text().rsplit("\n", 2)[0])
    with pytest.raises(InputError, match=r"state2\.cti is cut short"):
        part("states", frequency_hz=2.4e9)


@pytest.mark.parametrize("header", ["", "Zustand,Drehung,Pegel", "state,phase,gain"])
def test_states_under_other_headers(header):
    save(header, [2, 0, 3, 1], PHASE_DEG[[2, 0, 3, 1]] + 0.5, GAIN_DB[[2, 0, 3, 1]])
    found = part(advice(lambda: part("t.csv")))
    assert (found["phase_deg"], found["gain_db"]) == (pytest.approx(PHASE_DEG), pytest.approx(GAIN_DB))


def test_a_sep_line_over_a_covariance():
    path = CASES / "refused-sep-line-no-header/cov.csv"
    rows = path.read_text().replace("i", "j").split()[1:]
    covariance = np.array([list(map(complex, row.split(","))) for row in rows])
    found = hwbeam.design(elements=3, covariance=path).weights
    assert found == pytest.approx(hwbeam.design(elements=3, covariance=covariance).weights)


def samples():
    rng = np.random.default_rng(2)
    noise = rng.normal(size=(60, 4, 2)) @ [1, 1j]
    return np.outer(np.exp(2j * np.pi * rng.random(60)), 10 * np.exp(1.8j * np.arange(4))) + noise


def adaptive(source, **more):
    return hwbeam.design(elements=4, samples=source, **more)


def test_samples_in_halves_in_polar_form_and_beside_other_columns():
    x = samples()
    wanted = pytest.approx(adaptive(x).weights)
    save("", *x.real.T, *x.imag.T)
    assert adaptive("t.csv#values=re-then-im").weights == wanted
    header = [f"mag{n}" for n in range(4)] + [f"phase{n} (rad)" for n in range(4)]
    save(",".join(header), *abs(x).T, *np.angle(x).T)
    assert adaptive("t.csv").weights == wanted
    save("stamp,ch1,ch2,ch3,ch4,temp", np.arange(60) + 5, *x.T, np.full(60, 21.5))
    assert adaptive(advice(lambda: adaptive("t.csv"))).weights == wanted


def test_an_accountants_negative_is_not_read_as_positive_and_a_spike_is_named():
    columns = samples().view(float).T.round(2).tolist()
    columns[3][10] = "(1.5)"
    save("", *columns)
    with pytest.raises(InputError, match=r"line 12: \(1.5\) may be an accountant's negative"):
        adaptive("t.csv")
    columns[3][10] = 1500
    save("", *columns)
    assert "line 12: column 4 is" in adaptive("t.csv").warnings[0]


def test_a_column_of_times_gives_the_rate_of_real_samples():
    sound = np.loadtxt(CASES / "refused-real-mic-samples/mics-16kHz.csv", delimiter=",")
    save("Time (ms)," + ",".join(f"mic{n}" for n in range(8)), np.arange(len(sound)) / 16, *sound.T)
    weights = hwbeam.design(elements=8, frequency_hz=2000, samples="t.csv").weights[0]
    toward = np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(40)))
    assert abs(weights @ toward) < 0.03 * abs(weights.sum())


@pytest.mark.parametrize("header", ["", "von,bis,Pegel", "Start angle (deg),Stop angle (deg),Limit (dB)"])
def test_masks_under_other_headers(header):
    bands = {"from_deg": [-90, -10, 40], "to_deg": [-30, 20, 90], "level_db": [-30, 0, -25]}
    save(header, *bands.values())
    path = "t.csv" if "deg" in header else advice(lambda: hwbeam.design(elements=8, mask="t.csv"))
    wanted = hwbeam.design(elements=8, mask=bands).weights
    assert hwbeam.design(elements=8, mask=path).weights == pytest.approx(wanted)


CODES = np.array([[0, 12], [5, 3], [10, 0], [15, 1], [20, 3], [25, 11]])


def codes(path, board="ula6"):
    return hwbeam.design(board, codes=path).table.codes.tolist()


@pytest.mark.parametrize("header", ["", "Kanal,Dreh,Daempfer"])
def test_codes_under_other_headers(header):
    save(header, range(6, 0, -1), *CODES[::-1].T)
    assert codes(advice(lambda: codes("t.csv"))) == [CODES.tolist()]
    save("phase,atten", *([f"{code:o}" for code in column] for column in CODES.T))
    assert codes("t.csv#radix=8") == [CODES.tolist()]


def test_a_matrix_of_one_fields_codes():
    book = [[0, 1, 2, 3, 1], [3, 3, 0, 1, 2]]
    save("", *np.transpose(book))
    found = hwbeam.design(elements=5, phase_bits=2, phase_only=True, codes="t.csv").table.codes
    assert found[..., 0].tolist() == book


@pytest.mark.parametrize("board", ["ula6", "fpga16"])
def test_a_designs_json_gives_its_weights_and_codes_back(cli, board):
    printed = cli(f"design --board {board} --method hann --steer -20:35:55 --quantizer round --json").out
    Path("d.json").write_text(printed, encoding="utf-16")  # as PowerShell redirects
    beams = json.loads(printed)["beams"]
    for path, stage in (("d.json", "ideal"), ("d.json#variable=quantized", "quantized")):
        wanted = np.array([beam[stage]["weights"] for beam in beams]) @ [1, 1j]
        assert hwbeam.design(elements=wanted.shape[1], weights=path).weights == pytest.approx(wanted)
    assert codes("d.json", board) == [
        [list(one.values()) for one in beam["quantized"]["codes"]] for beam in beams
    ]


FORMATS = ["c", "verilog", "vhdl", "coe", "mif", "mem", "hex", "quartus-hex", "csv"]


@pytest.mark.parametrize(
    ("board", "more"),
    [("ula6", {}), ("fpga16", {}), ("adar16-tr", {"frequency_hz": [10e9, 10.2e9], "mode": "both"})],
)
def test_each_generated_file_gives_its_codes_back(board, more):
    board = hwbeam.load_board(board)
    table = hwbeam.design(board, "hamming", steer_deg=[-20, 35], quantizer="round", **more).table
    for path in hwbeam.generate(board, table, "out", FORMATS):
        found = read_codes(path, board)
        assert found.codes.tolist() == table.codes.tolist(), path
        assert found.points == (tuple(table.points) if more else ()), path
        if path.suffix != ".csv":
            with pytest.raises(InputError, match="give it as `codes`"):
                hwbeam.design(board, weights=path)
    with pytest.raises(InputError, match=r"has words of|whole beams"):
        codes("out/hwbeam_table.mem", "ula8")


def test_a_broadband_tables_files_give_its_taps_back():
    board = hwbeam.load_board("nested29")
    taps = np.random.default_rng(3).integers(-99, 99, (1, 29, len(board.channel.fields)))
    table = hwbeam.design(board, codes=taps).table
    for path in hwbeam.generate(board, table, "out", ["c", "mif", "hex", "coe-fir"]):
        assert read_codes(path, board).codes.tolist() == taps.tolist(), path
