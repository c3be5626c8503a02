"""One module a family: its steps, its recipes, and a function that checks a call and returns its job."""
