"""A study of capital by formula."""
