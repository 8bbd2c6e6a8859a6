"""A study of a loan book."""
