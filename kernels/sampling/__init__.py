"""Monte Carlo and quasi-Monte Carlo, in independent replicates (Gerstner, section 7.5)."""
