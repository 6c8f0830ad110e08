"""From the bytes of each format to rows of cells. `sheets.open_sheets` picks among them."""
