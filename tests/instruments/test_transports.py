"""Timeouts, late answers and closed connections, on every kind of link."""

from contextlib import closing

import pytest
from pyvisa.resources import MessageBasedResource

import hwbeam
from hwbeam.devices.instruments.benchfile import DetectorSpec
from hwbeam.devices.instruments.console import Console
from hwbeam.devices.instruments.scpi import ScpiAnalyser
from hwbeam.devices.instruments.visa import Session
from hwbeam.devices.sim.scpi import Refusal
from tests.instruments.lab import FLASH
from tests.instruments.transports import Hislip, RawSocket, Vxi11, served

COARSE = "step_deg = 10"
DATA = ":CALC1:DATA? SDATA"
EVERY_LINK = pytest.mark.parametrize("link", [RawSocket, Vxi11, Hislip], indirect=True)


@pytest.fixture
def link(request, lab, monkeypatch):
    monkeypatch.setattr("hwbeam.devices.instruments.visa._SETTING_TIMEOUT_S", 0.05)
    made = getattr(request, "param", RawSocket)(lab.analysers["pna"])
    with served(made) as made.name:
        lab.addresses["scpi-vna"] = f'resource = "{made.name}"'
        yield made


def shorten_timeout_at(link, monkeypatch, query):
    """Only that query is given up on soon, so a busy machine fails no other."""
    read = Session._read

    def hurried(session, asked):
        if asked != query:
            return read(session, asked)
        session._set_timeout(0.05)
        try:
            return read(session, asked)
        finally:
            session._set_timeout(session.timeout_s)

    monkeypatch.setattr(Session, "_read", hurried)


@EVERY_LINK
def test_a_setting_that_is_answered_late_is_put_back_and_the_json_is_clean(cli, lab, link):
    link.late = {":SENS1:FREQ:CENT?": 1, ":SYST:ERR?": 1}
    before = link.instrument.state()
    result = cli(FLASH, *lab.options("scpi-vna", "board", turning=COARSE))
    assert result.out.startswith("{") and "N5222B" not in result.err
    assert link.instrument.state() == before and not any(link.late.values())


@EVERY_LINK
def test_an_unknown_query_is_asked_once(cli, lab, link, monkeypatch):
    del link.instrument.settings["SENS:SWE:TYPE"]
    link.late = {":SENS1:SWE:TYPE?": 5}
    assert "that the sweep is linear" in cli(FLASH, *lab.options("scpi-vna", "board", turning=COARSE)).err
    assert link.late == {":SENS1:SWE:TYPE?": 4}


@EVERY_LINK
def test_a_sweep_longer_than_the_timeout_is_named(cli, lab, link, monkeypatch):
    link.late = {"*OPC?": 1}
    shorten_timeout_at(link, monkeypatch, "*OPC?")
    before = link.instrument.state()
    result = cli(FLASH.removesuffix(" --json"), *lab.options("scpi-vna"), status=3)
    assert "did not answer *OPC? in 10 s" in result.err and "raise timeout_s" in result.err
    assert link.instrument.state() == before and "as it was found" not in result.err


@EVERY_LINK
def test_a_late_reading_is_not_taken_for_the_next(lab, link, monkeypatch):
    with closing(ScpiAnalyser(DetectorSpec(kind="scpi-vna", resource=link.name), 2.45e9)) as analyser:
        link.late = {DATA: 1}
        with monkeypatch.context() as patch, pytest.raises(hwbeam.LinkError, match="did not answer"):
            shorten_timeout_at(link, patch, DATA)
            analyser.read()
        lab.radio.turn(25, 0)
        assert analyser.read() == pytest.approx(lab.radio.detect_field(), rel=0.2)


@EVERY_LINK
def test_a_closed_connection_names_what_was_left_changed(cli, lab, link):
    link.hangs_up_at = DATA
    before = link.instrument.state()
    text = " ".join(cli(FLASH, *lab.options("scpi-vna"), status=3).err.split())
    assert "the link to Keysight Technologies,N5222B" in text and "was lost" in text
    assert "it closed the connection" in text or "Connection was dropped" in text  # and is no timeout
    assert not lab.turntable.angles_deg.any()
    for command in text.partition("These commands put it back: ")[2].split("; "):
        link.instrument.answer(command)
    assert link.instrument.state() == before


def test_a_pause_in_an_answer_does_not_cut_it_short(lab, link, monkeypatch):
    """On a socket, some VISA libraries end a read at a pause."""

    def in_pieces(instrument):
        if not pieces:
            answer = read_raw(instrument)
            pieces.extend(filter(None, (answer[:22], answer[22:])))
        return pieces.pop(0)

    pieces = []
    read_raw = MessageBasedResource.read_raw
    monkeypatch.setattr(MessageBasedResource, "read_raw", in_pieces)
    with closing(ScpiAnalyser(DetectorSpec(kind="scpi-vna", resource=link.name), 2.45e9)) as analyser:
        assert analyser.read() == pytest.approx(lab.radio.detect_field(), rel=0.2)


@pytest.mark.parametrize("link", [Vxi11, Hislip], indirect=True)
def test_an_answer_that_lacks_its_end_is_refused_unless_all_do(lab, link):
    spec = DetectorSpec(kind="scpi-vna", resource=link.name)
    take = link.take
    link.take = lambda data: take(data)[:-5] if DATA.encode() in data else take(data)
    with (
        closing(ScpiAnalyser(spec, 2.45e9)) as analyser,
        pytest.raises(hwbeam.LinkError, match="cut its answer"),
    ):
        analyser.read()
    link.take = lambda data: take(data).rstrip()
    with closing(ScpiAnalyser(spec, 2.45e9)) as analyser:
        assert analyser.read() == pytest.approx(lab.radio.detect_field(), rel=0.2)


def test_a_setting_that_is_refused_or_cannot_be_read_is_named(cli, lab, link):
    def refuse_201(value):
        if value == "201":
            raise Refusal('-221,"Settings conflict"')
        analyser.settings["SENS:SWE:POIN"] = value

    analyser = link.instrument
    analyser._handlers |= {"SENS:SWE:POIN": refuse_201, "SOUR:ATT": lambda _: None}
    options = lab.options("scpi-vna", "board", more='setup = [":SOUR:ATT 10"]', turning=COARSE)
    warnings = " ".join(cli(FLASH, *options).json["warnings"])
    assert "refused :SENS1:SWE:POIN 201 with -221" in warnings and "asked for :SOUR:ATT" in warnings
    assert analyser.centre_hz == 4.5e9


def test_a_shell_that_falls_silent_names_what_was_left_changed(cli, lab, monkeypatch):
    def hurried(console, ending, timeout_s):
        return until(console, ending, 0.05 if lab.tinysa.is_paused else timeout_s)

    until, answer = Console.until, lab.tinysa.answer
    lab.tinysa.unit = "W"
    monkeypatch.setattr(lab.tinysa, "answer", lambda line: "" if lab.tinysa.is_paused else answer(line))
    monkeypatch.setattr(Console, "until", hurried)
    text = " ".join(cli(FLASH, *lab.options("tinysa", "board"), status=3).err.split())
    assert "did not answer 'scan" in text and "trace W; sweep 50000 900000000 290; resume" in text


def test_a_turntable_whose_link_is_lost_is_said_to_be_off_broadside(cli, lab):
    class Port:
        resource = "socket://127.0.0.1:{}"

        def serve(self, client, stream):
            while (data := stream.read1()) and not (b"G1" in data and lab.turntable.angles_deg[0] == -80):
                client.sendall(lab.turntable.exchange(data))

    with served(Port()) as port:
        lab.addresses["grbl"] = f'port = "{port}"\nsettle_s = 0.0'
        text = " ".join(cli(FLASH, *lab.options(turning=COARSE), status=3).err.split())
    assert "was lost" in text and "not returned to broadside" in text
