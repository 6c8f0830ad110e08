"""Bytes to typed columns and back: encodings, sheets, numbers, dates and safe writing. No finance."""
