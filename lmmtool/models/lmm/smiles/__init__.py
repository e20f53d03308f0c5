"""The smile extensions of the LIBOR market model."""
