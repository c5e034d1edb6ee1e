"""Running work on local cores or a cluster, and reporting how it went."""
