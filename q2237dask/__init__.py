"""Quasar microlensing with moving stars: light curves in, posteriors out."""
