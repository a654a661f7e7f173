"""What is simulated: a system with its start, and what must be known of it to begin in the long run."""
