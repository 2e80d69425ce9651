"""Users' text, made harmless for a terminal or a spreadsheet."""


def spreadsheet_text(text: str) -> str:
    """One line that no spreadsheet takes for a formula."""
    line = printable(text)
    return f"'{line}" if line.lstrip().startswith(("=", "+", "-", "@")) else line


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
