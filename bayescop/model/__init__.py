"""Models, their fits, and the saved form of a fit."""
