"""Commands that know a corpus or a collection of responses."""
