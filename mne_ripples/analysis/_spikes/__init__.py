"""Spikes, and the ripples that ride on them."""
