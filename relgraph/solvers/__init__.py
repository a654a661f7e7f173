"""Arrays in, numbers and error estimates out."""
