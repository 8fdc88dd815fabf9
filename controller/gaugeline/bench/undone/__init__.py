"""The record of what is left undone on an instrument: clean-ups, releases, and the end of a pulse."""
