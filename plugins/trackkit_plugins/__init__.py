"""trackkit's built-in plugins. They use only what any other plugin may use."""
