"""MFCC, the way back to the mel domain, deltas and normalisations."""
