"""Gaussians, graphs, search and training."""
