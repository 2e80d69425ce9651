import csv
import json
import multiprocessing
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import platformdirs
import pytest
from distributed import LocalCluster

import hwbeam
from hwbeam.base.parallel import Workers
from hwbeam.beams.quantization.quantizer import QuantizerSpec
from hwbeam.beams.studies.checkpoint import Checkpoint
from hwbeam.beams.studies.model import Errors
from hwbeam.beams.studies.sweep import Study, run_study
from tests.support import HWBEAM, generic_board, sine


def run(folder, workers, progress=lambda *progress: None):
    boards = [generic_board(16, phase_bits=bits, atten_bits=5) for bits in (3, 5)]
    beams = hwbeam.design(boards[0], "taylor", steer_deg=13)
    study = Study(
        beams,
        boards,
        ["round", "search"],
        QuantizerSpec(seed=5, effort=0.2),
        [Errors(phase_error_deg=3.0)],
        30_000,
    )
    checkpoint = Checkpoint(Path(folder))
    return run_study([study], checkpoint, workers, progress), checkpoint


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return run(tmp_path_factory.mktemp("alone"), Workers(1))[0]


def killer(pids, killed):
    def progress(stage, done, total):
        if stage == "Trials" and done == 5:
            killed.append(pids()[0])
            os.kill(killed[0], signal.SIGKILL)

    return progress


def test_two_workers_give_the_same_numbers_even_if_one_is_killed(expected):
    killed = []
    assert run("whole", Workers(2))[0] == expected
    assert (
        run(
            "hurt",
            Workers(2),
            killer(lambda: [child.pid for child in multiprocessing.active_children()], killed),
        )[0]
        == expected
    )
    assert killed


def test_a_dask_cluster_gives_the_same_numbers_even_if_a_worker_is_killed(expected, cli):
    killed = []
    options = {
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(
        n_workers=2, threads_per_worker=2, worker_dashboard_address="127.0.0.1:0", **options
    ) as cluster:
        workers = Workers(None, cluster.scheduler_address)
        assert run("whole", workers)[0] == expected
        beams = "design --board ula8 --method kaiser --steer 0:30:10 --json"
        assert cli(beams, "--scheduler", cluster.scheduler_address).json == cli(beams).json
        assert (
            run("hurt", workers, killer(lambda: [nanny.pid for nanny in cluster.workers.values()], killed))[0]
            == expected
        )
    assert killed


def test_an_interrupted_study_resumes_and_damaged_pieces_are_redone(expected):
    def interrupt(stage, done, total):
        if (stage, done) == ("Trials", 20):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run("kept", Workers(1), interrupt)
    next(Path("kept").glob("*-0-2048.npy")).write_bytes(b"\x93NUMPY broken")
    document, checkpoint = run("kept", Workers(1))
    assert (document, checkpoint.resumed) == (expected, 2 + 20 - 1)


def test_the_same_command_resumes_after_a_kill_and_then_tidies_up(cli):
    command = "study --elements 32 --phase-error 4 --trials 400000 --workers 1 --json"
    cache = platformdirs.user_cache_path("hwbeam")
    with subprocess.Popen([*HWBEAM, *command.split()], stdout=subprocess.DEVNULL) as process:
        while len(list(cache.rglob("*.npy"))) < 3 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    resumed = cli(command)
    assert "Resumed" in resumed.err
    assert not list(cache.rglob("*.npy"))
    assert resumed.json == cli(command).json


def test_a_checkpoint_never_serves_another_study(cli):
    base = (
        "study --elements 8 --method kaiser --phase-bits 4 "
        "--phase-error 2 --trials 50 --json --checkpoint kept "
    )
    cli(base)
    for change in (
        "--seed 1",
        "--steer 5",
        "--gain-error 1",
        "--param beta=4",
        "--quantizer independent",
        "--spacing 0.45",
    ):
        assert cli(base + change).json == cli(base.replace("kept", f"fresh{change[2:6]}") + change).json


def test_lists_multiply_into_cases(cli):
    cases = cli(
        "study --elements 8 --phase-bits 3,4 --atten-bits 4:5:1 "
        "--atten-step 0.5,1 --word-bits 6 --steer 0:20:20 "
        "--method hann,kaiser --frequency 2.4e9,2.5GHz --quantizer round,independent --trials 5 --json"
    ).json["cases"]
    keys = (
        "phase_bits",
        "atten_bits",
        "atten_step_db",
        "word_bits",
        "steer_deg",
        "method",
        "frequency_hz",
        "quantizer",
    )
    assert len(cases) == len({tuple(case[key] for key in keys) for case in cases}) == (8 + 1) * 16


def test_with_no_errors_a_study_repeats_the_design(cli):
    options = "--elements 16 --method chebyshev --steer 22 --phase-bits 4 --atten-bits 6 --null -30 --json"
    found, case = (
        cli(f"design {options}").json["beams"][0]["quantized"]["metrics"],
        cli(f"study {options} --trials 3").json["cases"][0],
    )
    for key in ("peak_sidelobe_db", "null_depth_db"):
        assert case[key]["p95"] == pytest.approx(found[key], abs=0.01)


def test_squint_follows_the_closed_form(cli):
    cases = cli(
        "study --board ula8 --phase-bits 14 --steer 40 --frequency 2.2e9,2.7e9 "
        "--phase-error 0 --gain-error 0 --quantizer round --trials 1 --json"
    ).json["cases"]
    squint = np.abs(np.degrees(np.arcsin(sine(40) * 2.45 / np.array([2.2, 2.7]))) - 40)
    assert [case["pointing_error_deg"]["p50"] for case in cases] == pytest.approx(squint, abs=0.02)


def test_the_fewest_bits_must_hold_at_every_angle(cli):
    base = (
        "study --elements 16 --method chebyshev --steer 0 --steer 13 "
        "--quantizer round --phase-error 1 --trials 200 --json"
    )
    found = cli(f"{base} --phase-bits 6,3,4,5 --require-sidelobe -24").json
    worst = {
        bits: max(case["peak_sidelobe_db"]["p95"] for case in found["cases"] if case["phase_bits"] == bits)
        for bits in (3, 4, 5, 6)
    }
    assert found["fewest_bits"]["phase_bits"] == min(bits for bits, level in worst.items() if level <= -24)
    assert cli(f"{base} --require-sidelobe 24").json["fewest_bits"]["phase_bits"] == 6
    assert cli(f"{base} --phase-bits 3,4 --require-sidelobe 24", status=1).json["fewest_bits"] is None


def test_csv_holds_the_json_figures_and_no_formula(cli):
    Path("d.toml").write_text(
        f"format_version = 1\nboard = 'ula8'\n[[beams]]\nname = {json.dumps('=1+1,<b>$x^$')}"
    )
    for _ in range(2):  # the second run replaces the first one's files
        result = cli(
            "study --design d.toml --trials 50 --csv s.csv --plot s.svg "
            "--report s.html --require-sidelobe 10 --json"
        )
    (row,) = csv.DictReader(Path("s.csv").read_text().splitlines())
    assert row["name"] == "'=1+1,<b>$x^$"
    assert float(row["peak_sidelobe_db_p95"]) == result.json["cases"][0]["peak_sidelobe_db"]["p95"]
    assert "<b>" not in Path("s.html").read_text()
    assert (
        "Fewest bits that meet -10 dB" in cli("study --design d.toml --trials 50 --require-sidelobe 10").out
    )


def test_a_deep_null_is_shown_not_to_survive_the_tolerances(cli):
    beam = cli(
        "design --elements 16 --phase-bits 6 --atten-bits 6 --method chebyshev --steer 10 --null -25 --json"
    ).json["beams"][0]
    assert beam["quantized"]["metrics"]["null_depth_db"] < -60
    # A Rayleigh floor: errors of 0.224 dB and 2.24 degrees over 16 elements, at its median.
    floor = (0.0258**2 + 0.0390**2) * beam["quantized"]["metrics"]["sensitivity"] * np.log(2)
    assert beam["expected"]["null_depth_db"]["p50"] == pytest.approx(10 * np.log10(floor), abs=1)


def test_a_study_says_when_its_answer_would_mislead(cli):
    question = "study --elements 8 --phase-error 1 --trials 20 --quantizer round --require-sidelobe 17 --json"
    broadside, uniform = cli(question, status=1).json["warnings"]
    assert ("--steer" in broadside, "--method" in uniform) == (True, True)
    found = cli(f"{question} --method chebyshev --steer 13 --require-yield 90%").json
    assert (found["warnings"], found["requirement"]["yield"]) == ([], 0.9)
    assert "95%" in cli(f"{question} --require-yield 95", status=2).err
