"""From columns of numbers, dates or durations to times in the model's unit."""
