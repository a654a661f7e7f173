"""Independent parts, each solved alone and combined through a decision diagram."""
