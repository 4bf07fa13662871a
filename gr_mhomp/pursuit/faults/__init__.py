"""What a real radio adds to the model: a sample is gain · channel + noise, where both the gain and
the noise's variance are products of one factor for each of the sample's sensors.

The four **sides** are in the order of `Layout.sides`, so the line is the last.
"""
