"""Reports: one document of plain text, the cells that fill it, and a renderer for each format."""
