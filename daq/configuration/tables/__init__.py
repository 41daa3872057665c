"""The one reader of CSV tables, as spreadsheets and people save them."""
