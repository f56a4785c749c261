"""The HTML report and its figures. Nothing outside this package imports matplotlib."""
