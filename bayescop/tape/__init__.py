"""Runs a PyTensor graph and its gradient with no compilation of its own.

PyTensor's Numba back end takes half a minute to compile one of our models. Here the graph is
flattened into a list of array instructions, in milliseconds, for one interpreter that is compiled once.
"""

from bayescop.tape.linker import constant_value
from bayescop.tape.program import Program, build_program

__all__ = ["Program", "build_program", "constant_value"]
