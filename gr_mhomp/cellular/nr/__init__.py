"""NR below 7 GHz, from TS 38.211, TS 38.213 and TS 38.104."""
