"""Commands that prepare, check and convert directories, and that run and report steps."""
