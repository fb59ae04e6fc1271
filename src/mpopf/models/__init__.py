"""The equations: networks, batteries and objectives."""
