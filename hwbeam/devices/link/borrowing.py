"""Using a board for a measurement or for the test of a new table, under the rule for the safe state."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from hwbeam.base.errors import LinkError, warn
from hwbeam.base.numeric import Ints
from hwbeam.devices.link import notices
from hwbeam.devices.link.safe_state import SafeStateRule
from hwbeam.devices.link.status import State


@dataclass
class Trial:
    """A new table, whose first beam and stepping stay only if this is set."""

    has_passed: bool = False


class Borrowing(SafeStateRule):
    """The part of `Device` that holds a board for a job, and gives it back."""

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """For a measurement. The board does not step, and transmits only under the time limit.

        Afterwards it has its beam and stepping back, except where those would transmit.
        """
        if self._is_borrowed:
            yield
            return
        with self.guarded():
            self._prepare_to_measure()
            with self._holding():
                state = self.state()
                if self._transmits(state):
                    self._stop()
                    state = replace(self.state(), active_beam=None)
                    if not self._is_on_trial:
                        warn(notices.stopped_for_measurement(self.port))
                    if not self._is_on_trial and (notice := self.reset_notice()):
                        warn(notice)
                with self._afterwards(self._way_back(state)), self._afterwards(self._end_transmission):
                    self._is_borrowed = True
                    try:
                        yield
                    finally:
                        self._is_borrowed = False

    @contextmanager
    def on_trial(self) -> Iterator[Trial]:
        """For storing a table and judging it. Until it has passed, it is treated as a measurement is."""
        trial = Trial()
        if not self.can_transmit:
            yield trial
            return
        with self.guarded():
            state = self.state()
            with self._holding():
                if self._transmits(state):
                    self._stop()
                self._is_on_trial = True
                try:
                    with self._afterwards(self._end_transmission):
                        yield trial
                finally:
                    self._is_on_trial = False
                if trial.has_passed and self.is_transmit_beam(0):
                    self._apply_beam(0)
                if trial.has_passed and state.stepping != "hold" and self._can_step:
                    self._start_stepping(state.stepping)

    def known_codes(self) -> Ints | None:
        """Those now applied; None if they can be neither read nor remembered."""
        return self._known_codes()

    def check_reading(self) -> None:
        """Call this after a reading, before it is used. It is void if the board has stopped transmitting."""
        sent = self._transmission
        if sent is None or sent.is_lasting:
            return
        with self._lock:
            self._refuse_if_halted()
            state = self.state()
        if state.mode != sent.mode or state.active_beam != sent.beam or self._shows_failure(state):
            raise LinkError(f"{notices.not_transmitting(self.port, state)}. That reading was not used")

    def check_chips(self) -> None:
        """Call this before a reading is stored. The controller finds a brown-out only some time later."""
        if self.can_transmit and self._shows_failure(state := self._state_of_chips()):
            raise LinkError(notices.reading_is_void(self.port, state))

    @contextmanager
    def _afterwards(self, action: Callable[[], None]) -> Iterator[None]:
        """As `finally`, except that nobody waits for a lost link again, and the first error stands."""
        try:
            yield
        except BaseException:
            if self._is_up:
                with suppress(Exception):
                    action()
            raise
        action()

    @contextmanager
    def _holding(self) -> Iterator[None]:
        stepping = self.state().stepping if self._can_step else "hold"
        if stepping == "hold":
            yield
            return

        def resume() -> None:
            if not self.steps_into_transmit(stepping):
                self._set_stepping(stepping)
            elif self.state().stepping == "hold":
                warn(notices.stepping_is_held(self.port, stepping))

        self._set_stepping("hold")
        with self._afterwards(resume):
            yield

    def _way_back(self, state: State) -> Callable[[], None]:
        """What applies the present beam or live codes again."""
        codes = self._known_codes()

        def put_back() -> None:
            if state.active_beam is not None:
                self._apply_beam(state.active_beam)
            elif codes is not None:
                self._apply_codes(codes, state.mode)

        return put_back
