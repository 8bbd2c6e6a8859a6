"""From data to parameter draws."""
