"""What a few paths cannot hold: Gaussian scattering with a delay profile, independent from row to row."""
