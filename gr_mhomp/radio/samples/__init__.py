"""Work on raw samples, before any signal is known."""
