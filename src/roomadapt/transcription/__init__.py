"""Words from data directories, recordings and live streams."""
