"""The tables of speed.py, a file for each kind."""
