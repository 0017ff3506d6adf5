"""What is computed: matrices, spectra, survival, orbits, diffusion and sweeps."""
