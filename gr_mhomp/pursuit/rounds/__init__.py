"""The pursuit itself. Start at `loop.py`."""
