"""The settings that a run changes on an SCPI instrument, and putting them back."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from hwbeam.base.errors import LinkError, warn
from hwbeam.devices.instruments.closing import warn_on_closing
from hwbeam.devices.instruments.dialect import Setting
from hwbeam.devices.instruments.visa import Session

_TRUTH = {"ON": "1", "TRUE": "1", "OFF": "0", "FALSE": "0"}


class Changes:
    def __init__(self, session: Session) -> None:
        self.numbered_choices: Sequence[Mapping[str, str]] = ()  # as in a dialect
        self._session = session
        self._undo: list[str] = []  # the last is sent first

    def undo_with(self, *commands: str) -> None:
        """They are sent in this order, before those that were given earlier."""
        self._undo += reversed(commands)

    def remember(self, command: str, new_value: str = "") -> bool:
        """Returns whether the instrument could be asked for this setting."""
        found = self._read(f"{command}?", new_value)
        if found is None:
            self._warn_of_unread(command)
            return False
        with suppress(ValueError):  # some answer +2.01E+02 and take only 201
            found = f"{float(found):.15g}"
        self.undo_with(f"{command} {found}")
        return True

    def apply(self, settings: Sequence[Setting], trace: str) -> None:
        session = self._session
        ensured = set()
        for setting in settings:
            if setting.ensures in ensured:
                continue  # another maker's command for the same thing
            command = setting.command.replace("{trace}", trace)
            found = self._read((setting.query or f"{command}?").replace("{trace}", trace), setting.value)
            if setting.ensures is not None:
                if found is None:
                    continue
                ensured.add(setting.ensures)
            if found is None or plain(found) != plain(setting.value):
                if before := found or setting.otherwise:
                    self.undo_with(f"{command} {before}")
                session.command(f"{command} {setting.value}")
                if not before:
                    self._warn_of_unread(command)
        if unknown := sorted({one.ensures for one in settings if one.ensures} - ensured):
            warn(f"{session.name} could not be asked; make sure that {', and that '.join(unknown)}")

    def put_back(self) -> None:
        """A warning names what could not be."""
        session = self._session
        commands = self._undo[::-1]
        self._undo = []
        if not commands:
            return
        try:
            if not session.is_up:
                raise LinkError("the link was lost")
            # All go out before any answer is awaited, so that a busy instrument takes them when it can.
            for command in commands:
                session.send(command)
            session.synchronize()
            if session.errors():
                self._repeat_singly(commands)
        except LinkError as error:
            warn_on_closing(
                f"{session.name} may not be as it was found: {error}. "
                f"These commands put it back: {'; '.join(commands)}"
            )

    def _read(self, query: str, new_value: str) -> str | None:
        """A number that stands for a word is given as that word. The new value shows among which choices."""
        found = self._session.ask_if_known(query)
        for choices in self.numbered_choices:
            if found is not None and unquoted(new_value).upper() in map(unquoted, choices.values()):
                return choices.get(found, found)
        return found

    def _repeat_singly(self, commands: Sequence[str]) -> None:
        """That shows which of them caused an error, if any did."""
        session = self._session
        for command in commands:
            session.send(command)
            if errors := session.errors():
                warn_on_closing(
                    f"{session.name} is not as it was found: it refused {command} with {'; '.join(errors)}"
                )

    def _warn_of_unread(self, command: str) -> None:
        warn_on_closing(
            f"{self._session.name} could not be asked for {command}, so that setting was not put back"
        )


def unquoted(text: str) -> str:
    return text.strip().strip("\"'")


def plain(value: str) -> str:
    """One spelling for ON, TRUE, 1 and +1, and for ASC and ASC,+0."""
    text = unquoted(value).upper().replace("+", "").removesuffix(",0")
    return _TRUTH.get(text, text)
