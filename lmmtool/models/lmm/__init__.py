"""The LIBOR market model: vol shape x correlation x local vol x variance driver, on one simulator."""
