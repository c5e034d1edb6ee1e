"""From features to words: the search with its weights, talkers, and confidence."""
