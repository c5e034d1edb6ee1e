"""Commands that keep house."""
