"""Results as files for a GIS or a spreadsheet, and as an interactive map."""
