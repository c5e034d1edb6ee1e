"""The acoustic model, and recognising or aligning speech with it."""
