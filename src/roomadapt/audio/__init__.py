"""Audio files and pipes of any usual format, read in blocks."""
