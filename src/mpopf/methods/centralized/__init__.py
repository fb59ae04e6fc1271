"""The whole horizon as one problem for a general solver."""
