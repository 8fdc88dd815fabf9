"""Watches the readings and verdicts of a station, and raises its alarms."""
