"""The plant's PostgreSQL database, which holds a copy of each station's journal."""
