"""What is kept: the database and its tables, audits, keys and samples."""
