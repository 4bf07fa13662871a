"""OMP's second step, least squares, extended from the gains to the delays and angles."""
