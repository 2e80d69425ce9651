"""The options that say what a call writes or shows."""

from typing import Annotated

from hwbeam.app.options.declaration import Option
from hwbeam.app.options.types import PathLike
from hwbeam.base.parallel import Progress

OUTPUT_FLAGS = ("-o", "--output")

ProgressOption = Annotated[
    Progress, Option("Called with the stage's name, the steps done and their total.", flags=())
]
PlotKindOption = Annotated[
    str | None,
    Option(
        "What the plot and the report draw.",
        choices="plot_kind",
        implied="angle on a line, else uv; band if broadband",
        section="Output",
    ),
]
TemplateOption = Annotated[
    PathLike | None, Option("Render your own Jinja template, in a sandbox.", "FILE.j2")
]
