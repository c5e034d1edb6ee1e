"""Simulate, load, measure and apply impulse responses."""
