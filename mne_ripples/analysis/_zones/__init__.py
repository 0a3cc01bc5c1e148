"""The zones that the papers derive from rates and from the order of ripples."""
