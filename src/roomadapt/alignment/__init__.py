"""From features and their text to the times of words and phones."""
