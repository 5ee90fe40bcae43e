"""Arrays in; ArviZ objects, tables, plots and the HTML page out."""
