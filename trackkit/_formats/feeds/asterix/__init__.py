"""EUROCONTROL's ASTERIX: bytes to blocks, blocks to reports, and reports to a table."""
