"""Checks a journal and decides its parts again: `verify`, `replay`, doubts and archives."""
