"""The exact power flow."""
