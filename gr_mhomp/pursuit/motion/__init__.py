"""Several symbols a frame. A slow channel is nearly the same in all, and must not pay for their number."""
