"""Raw AIS: lines to messages, a time for each, and those to a table."""
