"""Markets and tables, read as people save them."""
