"""Each chain's response over the band, from a reference or from the air."""
