"""What may be said: lexicons, n-gram models and grammars."""
