"""Comparisons with resections, outcomes and other evidence."""
