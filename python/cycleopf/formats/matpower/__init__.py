"""MATPOWER's `.m` and `.mat` files, PYPOWER's dicts, and the stock cases."""
