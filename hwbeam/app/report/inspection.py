"""What `inspect` prints."""

from typing import Any

from hwbeam.app.report.grid import Block, Grid, Heading
from hwbeam.base.text import counted

Document = dict[str, Any]

# The JSON has all of them.
_MOST_BLOCKS = 4
_MOST_COLUMNS = 24
_MOST_NAMES = 12
_LONGEST_TEXT = 60


def inspection_summary(document: Document) -> list[Block]:
    readings = document["readings"]
    file = document["file"]
    blocks: list[Block] = [
        Heading(
            f"{file} seems to be {readings[0]['description']}" if readings else f"{file} is not read as it is"
        )
    ]
    blocks += [readings[0]["how"]] if readings and readings[0]["how"] else []
    blocks += ["", *_contents(document)]
    if not readings and document["files"] and not document["refusals"]:
        return [*blocks, "It is no folder of states, patterns or samples. Inspect its files one by one."]
    if not readings:
        return blocks + [f"As {one['description']}: {one['problem']}" for one in document["refusals"]]
    first, *others = readings
    blocks += [f"By itself it is refused: {doubt}" for doubt in first["doubts"]]
    if first["doubts"]:
        blocks.append("The overrule below is the likeliest choice. Check it before you paste it.")
    elif first["is_guess"]:
        blocks.append(
            "This is a guess, as the file does not say all that is needed. Check it before you use it."
        )
    if first["command"]:
        blocks += [f"Give: {first['option']}", f"As in: {first['command']}"]
    if " --" in first["command"].replace(first["option"], ""):
        blocks.append("The command's other options are examples; put your own in their place.")
    others = [one for one in others if one["command"]]
    blocks += [""] if others else []
    return blocks + [
        f"Or, as {one['description']}{' (a guess)' if one['is_guess'] else ''}: {one['command']}"
        for one in others
    ]


def _contents(document: Document) -> list[Block]:
    blocks: list[Block] = []
    for key, noun in (("files", "file"), ("sheets", "worksheet")):
        if names := document[key]:
            shown = names if len(names) <= _MOST_NAMES else [*names[: _MOST_NAMES - 2], "...", names[-1]]
            blocks += [f"{counted(len(names), noun)}: {', '.join(shown)}", ""]
    if variables := document["variables"]:
        shapes = [" x ".join(map(str, one["shape"])) for one in variables]
        blocks.append(_grid("Variables", "shape", shapes, variables))
    for block in document["blocks"][:_MOST_BLOCKS]:
        numbers = [str(one["number"]) for one in block["columns"]]
        blocks.append(_grid(_title(block), "column", numbers, block["columns"]))
    if later := document["blocks"][_MOST_BLOCKS:]:
        blocks += [_title(block) for block in later[:_MOST_NAMES]]
        blocks += [f"and {len(later) - _MOST_NAMES} more", ""] if len(later) > _MOST_NAMES else [""]
    return blocks


def _title(block: Document) -> str:
    place = f"Worksheet {block['sheet']!r}, block" if block["sheet"] else "Block"
    caption = f", under {_short(block['caption'].strip())!r}" if block["caption"].strip() else ""
    first, last = block["lines"]
    return f"{place} {block['block']}: {counted(block['rows'], 'row')} in lines {first}-{last}{caption}"


def _grid(title: str, label: str, labels: list[str], columns: list[Document]) -> Grid:
    rows = [
        [first, _short(one["name"]), one["role"] or "", one["unit"] or "", _values(one)]
        for first, one in zip(labels, columns, strict=True)
    ]
    if len(rows) > _MOST_COLUMNS:
        rows = [*rows[: _MOST_COLUMNS - 2], ["..."], rows[-1]]
    return Grid(title, [label, "name", "role", "unit", "values"], rows, text_columns=5)


def _values(column: Document) -> str:
    parts = [repr(_short(text)) for text in column["texts"]]
    if column["lowest"] is not None:
        span = " to ".join(dict.fromkeys(f"{column[key]:z.6g}" for key in ("lowest", "highest")))
        span = f"complex, of magnitude {span}" if column["is_complex"] else span
        parts.insert(0, f"{span} ({column['distinct']} distinct)" if column["distinct"] > 1 else span)
    return ", ".join(parts)


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}..."
