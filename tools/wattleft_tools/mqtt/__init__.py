"""Home Assistant over MQTT, on the host: where the broker is, publishing for a board, and telling a board."""
