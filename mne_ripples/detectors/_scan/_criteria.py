"""The scan's tests in plain words."""

from .._description import BROADBAND, Criterion

CRITERIA = (
    Criterion(None, "Stronger than noise gets", column="power", sign=">", limit="threshold"),
    Criterion(
        "muscle",
        "Not muscle",
        "Muscle outside the brain explains its field and its waveform better.",
        needs=("forward",),
    ),
    Criterion(
        "single sensor",
        "Not one faulty sensor",
        "A fault in one sensor explains it better.",
        needs=("forward",),
    ),
    Criterion(
        "interference",
        "Not distant interference",
        "A distant source, outside the body, explains its field better.",
        needs=("forward", "meg"),
    ),
    Criterion(
        "noisy background",
        "Stands out from its own background",
        "Its source was noisy around that time, and it does not stand out.",
    ),
    Criterion(
        None, "Chance that its waveform is a ripple's", column="waveform", sign=">", limit=0.5
    ),
    Criterion(
        "sharp transient",
        "More than a spike's ringing",
        "It is the ringing of a spike or a jump, with no rhythm of its own.",
    ),
    Criterion(
        "outside band",
        "More than a rhythm outside the band",
        "It is the spill of a rhythm above or below the band that was searched.",
    ),
    BROADBAND,
    Criterion(
        "no dipole fits",
        "Its field fits a source",
        "No source in the brain explains enough of its field.",
        needs=("forward",),
    ),
    Criterion(
        "common reference",
        "Not the reference's signal",
        "It is alike on many channels, so it comes from their reference.",
        needs=("electrodes",),
    ),
    Criterion(
        "faulty contact",
        "Not a contact's fault",
        "It reaches no other channel and rides on no spike, and its channel also pops.",
        needs=("electrodes",),
    ),
)
