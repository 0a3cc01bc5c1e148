"""The record of a detection run."""
