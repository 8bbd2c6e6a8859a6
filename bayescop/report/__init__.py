"""Tables, plots and the HTML page."""

from bayescop.report import plots

__all__ = ["plots"]
