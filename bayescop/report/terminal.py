"""A report's main findings as text."""

import textwrap

from bayescop.data.wording import aligned, printable
from bayescop.report.content import Report


def _paragraph(text: str) -> str:
    return textwrap.fill(printable(" ".join(text.split())), 100, break_on_hyphens=False)


def text(report: Report) -> str:
    parts = [_paragraph(report.title)]
    for sheet in report.sheets():
        if sheet.in_terminal:
            headings, rows, _ = sheet.shown()
            lines = aligned([headings, *rows], left=sheet.table.index.nlevels)
            remarks = [x for x in (sheet.verdict, *sheet.remarks()) if x and x not in report.warnings]
            parts.append("\n".join([*filter(None, [sheet.title]), *lines, *map(_paragraph, remarks)]))
    parts += [_paragraph(f"Warning: {warning}") for warning in report.warnings]
    return "\n\n".join([*parts, _paragraph(report.answer)])
