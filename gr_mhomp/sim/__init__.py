"""Channel models: arrays in, arrays out."""
