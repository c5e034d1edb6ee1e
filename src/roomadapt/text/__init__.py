"""Transcripts as people type them, matched to the words of a lexicon."""
