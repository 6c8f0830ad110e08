"""From a table to a `Chain`: what each column and symbol means."""
