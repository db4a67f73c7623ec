"""Problems in the format PEtab, version 1."""
