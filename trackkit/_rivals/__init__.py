"""The rival explanations of a surprising fix, weighed beside the filter that a monitor watches."""
