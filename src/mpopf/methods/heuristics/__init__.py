"""Methods that make a schedule without aiming at the optimum, and how theirs is judged."""
