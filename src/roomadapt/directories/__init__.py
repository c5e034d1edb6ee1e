"""Model, lang and graph directories, read into objects and written back."""
