"""Merton's jump diffusion, as a Poisson mixture of lognormal markets."""
