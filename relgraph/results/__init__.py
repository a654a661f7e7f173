"""What a model hands back: curves, distributions, summaries, sensitivities and findings."""
