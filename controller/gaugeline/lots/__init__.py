"""What the readings of a lot say about the parts in it."""
