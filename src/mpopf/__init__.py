"""Multi-period optimal power flow on radial distribution feeders."""
