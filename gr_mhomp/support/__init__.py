"""What all other packages use, and that knows nothing of signals."""
