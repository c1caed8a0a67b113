"""Reading and writing recordings. Only this package knows aiMotive's file names and keys."""
