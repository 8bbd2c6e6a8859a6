"""The total of a year's events."""
