"""The HTML report of a patient and of a cohort."""
