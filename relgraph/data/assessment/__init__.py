"""What a user needs to judge a fit: intervals, a check against the log, plots and a summary."""
