"""What every package needs: errors, checks, options, the plugin registry, workers."""
