"""The closest approach of a source, from the Doppler shift of its frequency."""
