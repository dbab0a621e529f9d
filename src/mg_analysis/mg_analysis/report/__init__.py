"""Results for people to read: pages, tables, figures and CSV files."""
