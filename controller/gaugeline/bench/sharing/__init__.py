"""Instruments that several stations of one computer use."""
