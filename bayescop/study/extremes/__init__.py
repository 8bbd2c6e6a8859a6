"""A study of peaks or maxima."""
