"""What a real radio adds to the model: a sample is gain · channel + noise, where both the gain and
the noise's variance are products of one factor for each of the sample's three sensors.

The three **sides** are the frame's axes in the order of `Layout.order`, so the line is the last.
"""
