"""The paper's methods as published: MHOMP, MOMP and OMP."""
