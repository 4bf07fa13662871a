"""The estimator: arrays in, arrays out."""
