"""How outputs are stored: atomically, with a version, or as Lhotse manifests."""
