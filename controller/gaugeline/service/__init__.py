"""Installs a station as a systemd unit or a Windows service."""
