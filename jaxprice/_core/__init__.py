"""Fields, checks, statuses, batching and numerical helpers that the whole library shares. No finance."""
