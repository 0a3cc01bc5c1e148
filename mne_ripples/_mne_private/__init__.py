"""The only place that touches private members of MNE."""
