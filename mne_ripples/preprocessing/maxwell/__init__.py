"""Signal space separation with cross-validation (xSSS)."""
