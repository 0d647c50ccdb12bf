"""The figures and Table I of Chin's paper, as data for `fermibeads reproduce`.

`figures` says what each shows, `effort` how long its points are sampled, and `drawing` and
`table` turn the results into files.
"""
