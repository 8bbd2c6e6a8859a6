"""A study of lines of business and their reinsurance."""
