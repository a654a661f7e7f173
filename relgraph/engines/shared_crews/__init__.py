"""The long run of a fleet that shares its crews, where all repairs take one exponential time."""
