"""Data terms: how far visibilities are from the measurements."""
