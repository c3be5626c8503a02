"""What the distributions share that are made of others."""
