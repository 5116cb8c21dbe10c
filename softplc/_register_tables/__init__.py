"""Turns a vendor's register table into the source of a `Station` class.

`rows` splits the file, `columns` or `modpoll` says what each cell is, `points` reads each row with
the help of `addresses`, `datatypes` and `scaling`, `relations` looks at the points together, and
`source` writes the class.
"""
