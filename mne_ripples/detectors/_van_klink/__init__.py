"""The detector of van Klink et al. (2017)."""
