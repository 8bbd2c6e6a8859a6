"""What a family and a parameter are; priors; summaries; workers; the differences between PyMC 5 and 6."""
