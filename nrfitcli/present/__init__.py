"""Tables, plots, the HTML report and exported formulas."""
