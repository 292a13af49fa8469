"""`feedergym new`: the files with which a researcher starts."""
