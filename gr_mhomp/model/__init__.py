"""The signal model: where the sensors are, what a path is, and the channel that paths make."""
