"""The models of plain channels, which are fitted one by one."""
