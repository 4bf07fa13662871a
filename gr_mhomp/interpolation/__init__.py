"""From an estimate to the channel between its pilots and symbols. Start at `interpolator.py`."""
