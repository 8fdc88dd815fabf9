"""One judge for each way in which a characteristic is decided."""
