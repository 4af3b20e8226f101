"""What every package needs: errors, argument checks, array types and samples."""
