"""The work behind the verbs, which they and `calibration` and `chains` share."""
