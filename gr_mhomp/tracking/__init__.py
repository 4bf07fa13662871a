"""Follow each path from frame to frame."""
