"""From features to words: the search with its weights, sentences, and confidence."""
