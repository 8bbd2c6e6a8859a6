"""A report as one HTML file that needs no network."""

import base64
import io
import itertools
import threading
from importlib import resources
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from bayescop.report.content import Plot, Report, Sheet
from bayescop.runtime.errors import ignoring

_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "bayescop", "font.size": 9.5, "text.usetex": False}
#: Matplotlib's settings are the whole process's, so one plot at a time changes them and puts them back.
_drawing = threading.Lock()


def image(plot: Plot) -> str:
    """The plot as a data address. Its text stays text, so the reader's own fonts draw any script."""
    with _drawing, matplotlib.rc_context(_STYLE), ignoring("Glyph .* missing from"):  # type: ignore[arg-type]
        figure, svg = Figure(figsize=(4.7, plot.height), layout="constrained"), io.BytesIO()
        plot.draw(ax=figure.subplots())
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _kind(block: Any) -> str:
    return "plots" if isinstance(block, Plot) else "sheets" if isinstance(block, Sheet) else "text"


def html(report: Report) -> str:
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)
    sections = [
        (section.title, [(kind, list(run)) for kind, run in itertools.groupby(section.blocks, _kind)])
        for section in report.sections
        if section.blocks
    ]
    return template.render(report=report, sections=sections, image=image)
