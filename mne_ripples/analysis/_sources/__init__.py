"""Source imaging of ripples."""
