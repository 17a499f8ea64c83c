"""Likelihoods, priors, reweighting and posteriors: xarray in, xarray out."""
