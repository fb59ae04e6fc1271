"""Users' tables, as spreadsheets and downloads hold them."""
