"""Compiled special functions, their PyTensor Ops, and the array functions that formulas are written in."""
