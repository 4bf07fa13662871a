"""Where a transmitter is: bearings of unknown signals, and positions from paths."""
