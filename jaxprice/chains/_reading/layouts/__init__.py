"""From each shape of table to one column of cells for each meaning."""
