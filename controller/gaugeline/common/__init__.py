"""What every layer uses: time, errors, the log, files, locks and signals."""
