"""Follows the journal, and hands its records on."""
