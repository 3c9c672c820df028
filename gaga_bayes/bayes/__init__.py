"""Thin PyMC wrappers: distributions, the likelihood as an Op, the model, and step methods."""
