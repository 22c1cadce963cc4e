"""Users' files: encodings, tables, site lists and instance files."""
