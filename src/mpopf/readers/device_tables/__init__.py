"""Tables with a row for each plant, battery, load or charging stop."""
