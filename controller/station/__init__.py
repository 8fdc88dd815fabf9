"""A station: its file, channels, calibration procedures, inspection engine and watches."""
