"""From spells to a law for each transition, by maximum likelihood."""
