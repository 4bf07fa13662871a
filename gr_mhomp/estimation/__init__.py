"""The estimator that users call, and what it returns."""
