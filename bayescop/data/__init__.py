"""Reading tables from files, joining them on dates, and turning levels into changes."""

from bayescop.data.inspection import describe
from bayescop.data.levels import align, changes
from bayescop.data.options import READ_OPTIONS
from bayescop.data.reading import read_table

__all__ = ["READ_OPTIONS", "align", "changes", "describe", "read_table"]
