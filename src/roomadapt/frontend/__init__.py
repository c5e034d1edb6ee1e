"""The one way from audio to the features that a model scores."""
