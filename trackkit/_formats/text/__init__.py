"""Decoding and parsing text: delimited rows, XML and JSON."""
