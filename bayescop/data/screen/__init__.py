"""One screen for rows that are likely to be faults of the data. It reports, and never alters a value.

A warning that users learn to ignore is worthless, so each check asks for more than a large move or a tie.
"""

from bayescop.data.screen.checks import screen_levels, screen_rows, screen_table

__all__ = ["screen_levels", "screen_rows", "screen_table"]
