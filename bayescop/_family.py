"""The import path that the manual of release 0.1 gave. `bayescop.extend` has the same names."""

from bayescop.core.family import Parameter, family

__all__ = ["Parameter", "family"]
