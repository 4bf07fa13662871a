"""Waves on one array alone, with wavefronts that the pursuit has no axis for: curved ones, or those within a plane."""
