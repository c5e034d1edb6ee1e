"""The MLP acoustic model."""
