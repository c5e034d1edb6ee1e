"""The beam search, and the compiled code that it and the scorers are built from."""
