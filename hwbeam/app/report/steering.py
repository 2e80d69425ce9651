"""What is printed about a steerable table."""

from hwbeam.app.job.evaluation import Document
from hwbeam.app.report.advice import FIGURE_LABELS
from hwbeam.app.report.grid import Grid, angle_text, number
from hwbeam.base.arguments import argument
from hwbeam.base.text import frequency_text

_WORST = {
    "sidelobe_db": "sidelobe (dB)",
    "pointing_deg": "pointing error (deg)",
    "null_db": "central null (dB)",
    "scan_loss_db": "scan loss (dB)",
    "hpbw_deg": "HPBW (deg)",
}
_PLACE_HEADER = ("steer (deg)", "frequency", "mode", "temperature")


def steering_lines(document: Document) -> list[str]:
    steering = document.get("steering")
    return [f"Steerable: {steering['coverage']}; {steering['bytes']} bytes of data"] if steering else []


def steered_line(document: Document) -> str:
    direction, *others = _place(document["steered"])
    return ", ".join([f"Steered to {direction} deg", *(one for one in others if one != "any")])


def _place(place: Document) -> list[str]:
    hertz = place["frequency_hz"]
    celsius = place["temperature_c"]
    return [
        angle_text(place["steer_deg"]),
        frequency_text(hertz) if hertz else "any",
        place["mode"],
        "any" if celsius is None else f"{celsius:g} C",
    ]


def _without_idle_columns(grid: Grid) -> Grid:
    kept = [column for column in range(len(grid.header)) if any(row[column] != "any" for row in grid.rows)]
    rows = [[row[column] for column in kept] for row in grid.rows]
    return Grid(grid.title, [grid.header[column] for column in kept], rows, grid.text_columns)


def steering_grids(document: Document) -> list[Grid]:
    steering = document.get("steering") or {}
    grids = []
    if worst := steering.get("worst"):
        rows = [
            [label, number(worst[name]["value"], ".2f"), *_place(worst[name])]
            for name, label in _WORST.items()
            if name in worst
        ]
        title = f"Worst over the range, predicted from {steering['requests']} requests"
        grids.append(Grid(title, ["", "worst", *_PLACE_HEADER], rows))
    if checked := steering.get("checked"):
        rows = [[str(index), *_place(one), one["computed_by"]] for index, one in enumerate(checked)]
        title = "Steered and measured" if checked[0]["measured"] else "Steered, and not measured"
        grids.append(Grid(title, ["beam", *_PLACE_HEADER, "computed by"], rows))
    return [_without_idle_columns(grid) for grid in grids]


def requirement_lines(document: Document) -> list[str]:
    steering = document.get("steering") or {}
    results = [
        f"{FIGURE_LABELS[one['name']]} {number(one['predicted'], '.2f')} "
        f"{'deg' if one['name'].endswith('_deg') else 'dB'} "
        f"(limit {one['limit']:g}, {'met' if one['result'] == 'met' else 'NOT MET'})"
        for one in steering.get("requirements", ())
    ]
    lines = [f"Predicted over the whole range: {', '.join(results)}."] if results else []
    if missed_labels(document):
        lines.append(
            f"To meet that, design it with a narrower {argument('steer_deg')} FROM:TO, or another taper."
        )
    return lines


def missed_labels(document: Document) -> str:
    results = (document.get("steering") or {}).get("requirements", ())
    return ", ".join(FIGURE_LABELS[one["name"]] for one in results if one["result"] != "met")
