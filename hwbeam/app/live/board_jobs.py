"""The page's jobs on the board. Each makes the public call that its command makes."""

from dataclasses import replace
from typing import Any

import hwbeam
from hwbeam.app.live.holding import Holding
from hwbeam.app.live.outcome import Outcome
from hwbeam.app.live.served_board import Finding, ServedBoard, Steered, Written
from hwbeam.app.live.settings import Arguments, JobRequest, command_line
from hwbeam.app.live.shown import Shown, TrimmedTable, selection_of
from hwbeam.app.live.values import read_value
from hwbeam.base.errors import InputError, LinkError
from hwbeam.base.parallel import Progress
from hwbeam.base.text import counted
from hwbeam.devices.link import notices
from hwbeam.lab.trimming.run import TrimRequest
from hwbeam.targets.table.image import Table

Document = dict[str, Any]
_STORING = ("flash", "trim")


class UnconfirmedError(InputError):
    """The job would replace a table that its page did not write, or a trimmed one."""

    def __init__(self, table: Document) -> None:
        kind = "is trimmed" if table.get("trimmed") else "this page did not write"
        super().__init__(
            f"the board holds a table of {counted(table['beams'], 'beam')} that {kind}, "
            "and replacing it was not confirmed"
        )
        self.table = table


class BoardJob:
    """Making one refuses what can be refused without the board."""

    def __init__(self, served: ServedBoard, request: JobRequest) -> None:
        self._served = served
        self._request = request
        self._mode = request.settings.mode
        self._board = served.board.in_mode(self._mode)
        self._readings = 0
        self._key: str | None = None  # of the previews that show the job's codes
        self._beam: int | None = None  # the one that it applies or measures; None for the whole table
        self._result: hwbeam.Verification | None = None  # of a job that stores
        self._untrimmed: Table | None = None
        if request.kind == "calibrate":
            served.calibrations.keywords_to_calibrate()
            return
        self._asked = served.asked(request.settings)
        if request.kind in _STORING and self._asked.on_board:
            raise InputError(
                "the board computes these codes from the table that it holds, so there is nothing to store; "
                "to make a new table, clear “Steer the board's own table”"
            )
        if request.kind == "trim":
            self._check_trim()

    def check_replacing(self) -> None:
        """Before the job, to ask. And in it, since the table may have changed while the user was asked."""
        served = self._served
        holding = served.link.holding
        written = served.own_table(holding)
        if self._request.kind not in _STORING or not holding.is_worth_keeping:
            return
        if self._request.replace_table == holding.crc32:
            return
        if written and written.tab == self._request.tab:
            is_trim_lost = written.trimmed is not None and served.trimmed_for(self._asked) is None
            if not is_trim_lost:
                return
        if (
            self._request.kind == "flash"
            and served.shown(self._asked).table.crc32 == holding.state.table_crc32
        ):
            return  # it is only read back
        raise UnconfirmedError(served.status()["table"])

    def run(self, progress: Progress) -> Document:
        served = self._served
        before: Holding | None = None
        try:
            with served.link.used() as device:
                progress("", 0, 0)  # it may have been cancelled already
                self._restart_after_fault(device)
                served.link.note_holding(device)
                self._check_not_stopped()
                self.check_replacing()
                before = served.link.holding
                outcome = self._run(device, served.instruments | {"progress": progress})
                if self._mode == "tx":
                    progress("", 0, 0)  # a late Cancel must still end in receive
        finally:
            if before is not None:
                self._note_serial(before)
            if before is not None and self._request.kind in _STORING:
                self._note_table(before)
        return self._ending(outcome)

    def _check_trim(self) -> None:
        if self._asked.bits:
            raise InputError(
                "Trim chooses among all of the board's own codes, so it cannot imitate other hardware; "
                "clear “Try other bit counts” first"
            )
        self._readings = read_value("trim", self._request.trim_readings)
        TrimRequest(self._readings).check(self._board)

    def _check_not_stopped(self) -> None:
        """A tab learns of another's stop only at its next poll, and a slider may move before that."""
        if self._request.while_transmitting and self._served.link.holding.state.mode != "tx":
            raise InputError("the board has stopped transmitting, so “Apply each change at once” is now off")

    def _restart_after_fault(self, device: hwbeam.Device) -> None:
        """A job is the user's answer to a fault only once the page has been told of that."""
        device.board = self._served.board
        if not device.can_transmit or (state := device.state()).parts_ready:
            return
        if state.fault is not None and self._served.link.status["fault"] is None:
            raise LinkError(notices.found_fault(device.port, state))
        device.restart()

    def _run(self, device: hwbeam.Device, measuring: Arguments) -> Outcome | None:
        kind = self._request.kind
        if kind == "calibrate":
            return self._calibrate(device, measuring)
        if kind == "trim":
            return self._trim(device, measuring)
        shown = self._served.shown(self._asked, kind == "apply" and self._request.settings.draft)
        self._key = self._served.key_of(self._asked, shown)
        if kind == "flash":
            return self._flash(device, shown, measuring)
        self._beam = shown.number(self._asked)
        if kind == "sweep":
            return self._sweep(device, shown, measuring)
        self._apply(device, shown)
        return None

    def _apply(self, device: hwbeam.Device, shown: Shown) -> None:
        served = self._served
        codes = shown.table.codes[shown.number(self._asked)]
        if self._asked.on_board:
            table = served.link.holding.table
            assert table is not None
            facts = selection_of(self._asked, served.calibrations).apply(device, table)
            served.steered = Steered(codes, facts["steered"])
        else:
            device.set_codes(codes, self._mode)

    def _calibrate(self, device: hwbeam.Device, measuring: Arguments) -> Outcome:
        served = self._served
        stated = served.calibrations.keywords_to_calibrate()
        result = hwbeam.calibrate(device, board=self._board, **stated, **measuring)
        mode = {"mode": "tx"} if self._mode == "tx" else {}
        keywords = served.setup | mode | served.port | served.instruments | stated
        return Outcome(result, command_line("calibrate", keywords), self._board.array)

    def _trim(self, device: hwbeam.Device, measuring: Arguments) -> Outcome:
        served = self._served
        self._untrimmed = served.codes.designed(self._asked, served.link.holding).table
        keywords = self._asked.keywords | self._asked.requirements | {"trim": self._readings}
        result = self._store(device, keywords | served.calibrations.keywords | measuring)
        return self._outcome(result, "flash", served.setup | keywords | served.lab_keywords)

    def _flash(self, device: hwbeam.Device, shown: Shown, measuring: Arguments) -> Outcome:
        """No request gives trimmed or imitated codes again, so those are stored as a table."""
        asked = self._asked
        is_table = shown.stage == "trimmed" or bool(asked.bits)
        beams = {"table": shown.table} if is_table else asked.keywords
        result = self._store(device, beams | asked.requirements | self._calibration_for(shown) | measuring)
        return self._outcome(
            _with_design(result, shown) if is_table else result, *self._served.call_for(asked)
        )

    def _store(self, device: hwbeam.Device, keywords: Arguments) -> hwbeam.Verification:
        result = hwbeam.flash(self._board, port=device, **keywords)
        self._result = result
        if result.passed or self._mode == "rx":
            device.select(min(self._asked.beam, len(result.table) - 1))
        return result

    def _sweep(self, device: hwbeam.Device, shown: Shown, measuring: Arguments) -> Outcome:
        """In receive the beam stays on the board. A sweep in transmit ends in receive."""
        served = self._served
        asked = self._asked
        number = shown.number(asked)
        holding = served.link.holding
        is_stored = shown.table.crc32 == holding.state.table_crc32 and served.own_table(holding) is not None
        # `verify` finds what a stored table was asked for in the store.
        is_stored &= served.calibrations.policy.store is not None and not asked.on_board
        if self._mode == "rx" and is_stored:
            device.select(number)
        elif self._mode == "rx":
            self._apply(device, shown)
        judged: Arguments = asked.requirements | {"require_measured": True} | self._calibration_for(shown)
        stated = served.setup | served.port | served.instruments
        if asked.on_board:
            judged |= asked.beams | {"mode": self._mode}
            result = hwbeam.verify(device, board=self._board, **judged, **measuring)
            return self._outcome(result, "verify", stated | judged)
        judged |= {"beams": [number]} if len(shown.table) > 1 else {}
        table = None if is_stored else shown.table
        result = hwbeam.verify(device, board=self._board, table=table, **judged, **measuring)
        if is_stored:
            if served.written is not None and (len(shown.table) == 1 or not result.passed):
                served.written = replace(served.written, check=_check_of(result))
            return self._outcome(_with_design(result, shown), "verify", stated | judged)
        # No command measures a design without storing it, so the record names the one that stores it.
        name, keywords = served.call_for(asked)
        if shown.stage != "trimmed" and not asked.bits:
            keywords |= served.calibrations.keywords_naming(shown.table)
        return self._outcome(_with_design(result, shown), name, keywords)

    def _calibration_for(self, shown: Shown) -> Arguments:
        calibrations = self._served.calibrations
        if shown.stage == "trimmed":
            return calibrations.keywords_for_trimmed(shown.table)
        return calibrations.keywords

    def _outcome(self, result: hwbeam.Verification, name: str, keywords: Arguments) -> Outcome:
        cuts_deg = tuple(map(self._asked.phi_deg, range(len(result.evaluation.beams))))
        return Outcome(result, command_line(name, keywords), self._board.array, cuts_deg)

    def _note_serial(self, before: Holding) -> None:
        """A calibration gives a serial to a unit that has none. Its table is still the page's own."""
        served = self._served
        holding = served.link.holding
        written = served.own_table(before)
        if written is not None and before.identity.serial is None and holding.crc32 == before.crc32:
            served.written = replace(written, where=holding.unit_and_table)

    def _note_table(self, before: Holding) -> None:
        """However the job has ended. One that is cancelled after its writing leaves an unverified table."""
        served = self._served
        holding = served.link.holding
        result = self._result
        if result is None and holding.crc32 == before.crc32:
            return
        table = holding.table if result is None else result.table
        if table is None or table.crc32 != holding.state.table_crc32:  # the link was lost
            return
        trimmed = served.trimmed_for(self._asked)  # which a Flash keeps
        if self._untrimmed is not None:
            is_trimmed = table != self._untrimmed  # a trim that cannot model the unit leaves the codes alone
            trimmed = (
                TrimmedTable(self._asked, self._readings, self._untrimmed, table) if is_trimmed else None
            )
        served.written = Written(holding.unit_and_table, self._request.tab, _check_of(result), trimmed)

    def _ending(self, outcome: Outcome | None) -> Document:
        served = self._served
        if self._request.kind == "trim":
            self._key = served.key_of(self._asked, served.shown(self._asked, is_draft=True))
        subject = {"key": self._key, "beam": self._beam}
        ending: Document = subject | {"codes": served.status()["codes"]}
        if outcome is None:
            return ending
        ending |= outcome.document
        number = served.found.number + 1 if served.found else 1
        served.found = Finding(served.link.holding.unit_and_table, outcome, subject, number)
        return ending | {"finding": number}


def _with_design(result: hwbeam.Verification, shown: Shown) -> hwbeam.Verification:
    """A table holds only codes. The page also knows their design, and its record should name that."""
    result.evaluation = replace(result.evaluation, design=shown.evaluation.design)
    return result


def _check_of(result: hwbeam.Verification | None) -> str:
    if result is None:
        return "none"
    if not result.passed:
        return "failed"
    return "passed" if result.verified == "pattern" else "unmeasured"
