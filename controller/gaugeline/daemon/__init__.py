"""The daemon and what faces the line: PLC, HTTP, operator page, MQTT and metrics."""
