"""Finding plugins, making them with their options, and naming the one that fails."""
