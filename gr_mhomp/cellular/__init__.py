"""LTE and NR base stations as sounders: their synchronisation and reference signals, and nothing of any user."""
