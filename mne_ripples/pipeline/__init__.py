"""From files to a saved result and its report, for one patient or a cohort."""
