"""Wi-Fi packets as soundings: the preamble gives the channel, and the header says who sent it."""
