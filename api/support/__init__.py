"""The terminal, the notebook and the disk, for every subpackage. It imports only the model."""
