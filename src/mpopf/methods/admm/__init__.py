"""One ADMM loop, its penalty rules, and a short file for each splitting."""
