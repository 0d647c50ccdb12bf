"""Runnable derivations: `python -m fermibeads.derivations.NAME` prints one as LaTeX."""
