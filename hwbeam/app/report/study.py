"""A study's document as tables and a page."""

from hwbeam.app.job.evaluation import Document
from hwbeam.app.report.figures import draw_to_bytes
from hwbeam.app.report.grid import Block, Grid, VerdictLine, number
from hwbeam.app.report.page import Facts, Page, Picture, Section, Unit
from hwbeam.app.report.provenance import calibration_facts, unmeasured_section
from hwbeam.app.report.requirements import HEADER, NOTHING, result_cell
from hwbeam.app.report.study_axes import AXES, WIDTH_KEYS, value_text, varying_axes
from hwbeam.app.report.study_plot import draw_study
from hwbeam.base.text import counted, frequency_text
from hwbeam.beams.studies.fewest_bits import ERROR_KEYS, HARDWARE_KEYS


def heading_lines(document: Document) -> list[str]:
    cases = document["cases"]
    errors = {key: _span([case[key] for case in cases]) for key in ERROR_KEYS}
    varying = varying_axes(cases)
    fixed = [
        f"{label} {value_text(key, cases[0][key])}"
        for key, label in AXES.items()
        if key not in (*varying, *ERROR_KEYS)
        and cases[0].get(key) is not None
        and all(case[key] == cases[0][key] for case in cases)
    ]
    if "frequency_hz" in varying:
        fixed.append(f"designed at {frequency_text(document['design_frequency_hz'])}")
    return [
        f"Study: {counted(len(cases), 'case')} of {cases[0]['trials']} trials, "
        f"seed {document['seed']}; {', '.join(fixed)}",
        f"Errors (rms): {errors['gain_error_db']} dB, {errors['phase_error_deg']} deg, "
        f"{errors['position_error_wl']} wavelengths; failure rate {errors['failure_rate']}",
    ]


def _span(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (min(values), max(values))))


def grids(document: Document) -> list[Grid]:
    # The data path's widths change no pattern, so the first of them stands for all.
    first = document["cases"][0]
    cases = [case for case in document["cases"] if all(case.get(key) == first.get(key) for key in WIDTH_KEYS)]
    keys = varying_axes(cases)

    def grid(title: str, columns: dict[str, tuple[str, str, str]]) -> Grid:
        shown = {
            label: place for label, place in columns.items() if any(case.get(place[0]) for case in cases)
        }
        rows = [
            [value_text(key, case[key]) for key in keys]
            + [number((case.get(group) or {}).get(name), style) for group, name, style in shown.values()]
            for case in cases
        ]
        return Grid(title, [*(AXES[key] for key in keys), *shown], rows, 0)

    spread = {
        "sidelobe p50": ("peak_sidelobe_db", "p50", ".2f"),
        "sidelobe p95": ("peak_sidelobe_db", "p95", ".2f"),
        "loss p50": ("gain_loss_db", "p50", ".2f"),
        "loss p95": ("gain_loss_db", "p95", ".2f"),
        "pointing p95": ("pointing_error_deg", "p95", ".3f"),
        "null p50": ("null_depth_db", "p50", ".1f"),
        "null p95": ("null_depth_db", "p95", ".1f"),
        "yield": ("yield", "value", ".1%"),
        "95% from": ("yield", "low", ".1%"),
        "95% to": ("yield", "high", ".1%"),
    }
    means = {
        "mean sidelobe": ("mean_sidelobe_db", "mean", ".2f"),
        "theory sidelobe": ("theory", "mean_sidelobe_db", ".2f"),
        "textbook floor": ("textbook", "sidelobe_floor_db", ".2f"),
        "textbook lobe": ("textbook", "quantization_lobe_db", ".2f"),
        "mean loss": ("gain_loss_db", "mean", ".3f"),
        "theory loss": ("theory", "gain_loss_db", ".3f"),
        "textbook loss": ("textbook", "gain_loss_db", ".3f"),
    }
    return [
        grid("Percentiles (dB; pointing in degrees)", spread),
        grid("Means (dB). Theory: exact for these errors. Textbook: phase rounding alone", means),
        *_noise_grids(document),
        *_fewest_bits_grids(document),
    ]


def _noise_grids(document: Document) -> list[Grid]:
    """Only where a width of the data path is given. The random errors do not change these figures."""
    if "datapath" not in document:
        return []
    first = document["cases"][0]
    cases = [case for case in document["cases"] if all(case[key] == first[key] for key in ERROR_KEYS)]
    keys = varying_axes(cases)
    rows = [
        [
            *(value_text(key, case[key]) for key in keys),
            str(case["shift"]),
            *(number(one["sqnr_db"], ".2f") for one in (case, case["theory"])),
            *(number(one["saturation_probability"], ".2%") for one in (case, case["theory"])),
        ]
        for case in cases
    ]
    path = document["datapath"]
    direction = "transmit" if path["transmit"] else "receive"
    title = f"Data path on {direction}, bit-true, for a tone at {path['tone_dbfs']:.0f} dBFS"
    figures = ["shift", "SQNR (dB)", "theory SQNR", "saturation", "theory saturation"]
    return [Grid(title, [*(AXES[key] for key in keys), *figures], rows, 0)]


def _fewest_bits_grids(document: Document) -> list[Grid]:
    """Only where sizes or errors are swept."""
    answers = document.get("fewest_bits_of_each", [])
    if len(answers) < 2:
        return []
    keys = [key for key in varying_axes(document["cases"]) if key in answers[0]]
    rows = [
        [
            *(value_text(key, one[key]) for key in keys),
            _choice_text(document, one["fewest_bits"]) if one["fewest_bits"] else "none",
        ]
        for one in answers
    ]
    return [Grid("Fewest bits for each", [*(AXES[key] for key in keys), "hardware"], rows, 0)]


def _choice_text(document: Document, fewest: Document) -> str:
    hardware = ", ".join(f"{AXES[key]} {fewest[key]}" for key in HARDWARE_KEYS if fewest[key] is not None)
    is_swept = "sidelobe_db" in varying_axes(document["cases"])
    level = f"designed for {fewest['sidelobe_db']:g} dB" if is_swept and fewest["sidelobe_db"] else ""
    how = ", ".join(filter(None, (fewest["name"], level, fewest["quantizer"])))
    return f"{hardware or 'exact weights'} ({how}; yield {fewest['yield']:.1%})"


def answer_line(document: Document) -> str:
    requirement = document["requirement"]
    fewest = document["fewest_bits"]
    wanted = f"{requirement['peak_sidelobe_db']:g} dB on {100 * requirement['yield']:g}% of boards"
    if len(document["fewest_bits_of_each"]) > 1:
        wanted += " at every size and error"
    if fewest is None:
        return f"FAIL: none of the hardware tried meets {wanted}."
    return f"Fewest bits that meet {wanted}: {_choice_text(document, fewest)}."


def summary(document: Document) -> list[Block]:
    verdict = [VerdictLine(answer_line(document), document["passed"])] if "passed" in document else []
    return [*heading_lines(document), "", *grids(document), *verdict]


def page(document: Document, subject: str | None) -> Page:
    """`subject` is the name of the board, if one was given."""
    if "passed" not in document:
        verdict = "STUDY ONLY: no requirement was given, so nothing is judged."
    elif document["passed"]:
        verdict = f"PASS: {answer_line(document)}"
    else:
        verdict = answer_line(document)
    facts = [(label, text) for label, _, text in (line.partition(": ") for line in heading_lines(document))]
    facts.append(("Simulated", "YES: these are random trials, not measurements"))
    picture = Picture(
        "Each figure over the trials of each case. A dashed line is a requirement.",
        draw_to_bytes(lambda canvas: draw_study(canvas, document), "svg"),
    )
    sections = [
        Section("Requirements", [_requirement_grid(document)] if "passed" in document else []),
        Section("Plots", [picture]),
        Section("Figures", grids(document)),
        Section("Calibration", [Facts(calibration_facts(document["calibration"]))]),
        unmeasured_section(
            ["Everything: the figures are those of random trials, and no board was connected."]
        ),
    ]
    sizes = dict.fromkeys(value_text("elements", case["elements"]) for case in document["cases"])
    name = f"{', '.join(sizes)} elements" if subject is None else subject
    return Page("Study record", Unit(name, facts=facts), verdict, document.get("passed"), sections)


def _requirement_grid(document: Document) -> Grid:
    requirement = document["requirement"]
    fewest = document["fewest_bits"]
    row = [
        f"Boards with sidelobes under {requirement['peak_sidelobe_db']:g} dB",
        f"\N{GREATER-THAN OR EQUAL TO} {100 * requirement['yield']:g}%",
        f"{fewest['yield']:.1%}" if fewest else NOTHING,
        "see the figures",
        result_cell("met" if document["passed"] else "missed"),
        "With the fewest bits that meet it" if fewest else "By all the hardware that was tried",
    ]
    return Grid("", HEADER, [row], 1, ends_in_text=2)
