"""The acoustic model: its Gaussians, what adaptation adds to them, and the fit to each speaker."""
