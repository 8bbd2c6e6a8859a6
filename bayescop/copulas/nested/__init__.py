"""Nested Archimedean copulas."""
