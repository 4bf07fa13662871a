"""What all methods share: their options, their noise test and the form of their results."""
