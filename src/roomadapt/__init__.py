"""Adapt an HMM speech recogniser to a reverberant room."""
