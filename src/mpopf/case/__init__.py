"""What a solve starts from and ends with: frozen arrays with stated units."""
