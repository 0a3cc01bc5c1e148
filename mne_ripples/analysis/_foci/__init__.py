"""Where ripples gather, and their positions off the grid."""
