"""Stages that the detectors share."""
