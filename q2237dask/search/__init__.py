"""Tracks across animations, their chi-square, and the search for good ones."""
