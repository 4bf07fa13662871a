"""Paths behind a matrix between elements and ports: analog beams, a known coupling, or an interferer's whitening."""
