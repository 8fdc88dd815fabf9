"""Instruments and channels, the steps that work them, and the executor that runs the steps."""
