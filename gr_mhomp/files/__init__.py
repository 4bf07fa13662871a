"""Reading the frames that users bring, and writing what we find."""
