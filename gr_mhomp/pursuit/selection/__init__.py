"""OMP's first step: choosing the next atoms."""
