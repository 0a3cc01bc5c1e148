"""The detector of Migliorelli et al. (2017)."""
