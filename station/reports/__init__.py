"""Documents and data files made from the store: certificates, lot reports, CSV, JSON and Touchstone."""
