"""Other tools' files as one whole simplex mesh, on one rank."""
