"""One module per corpus, each giving Lhotse manifests."""
