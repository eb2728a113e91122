"""Words, plots and the HTML page, made from the records of `estimands`."""
