"""The handshake with a PLC: one state machine, and a link to it for each way in which a PLC can be reached."""
