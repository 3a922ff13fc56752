"""`wattleft bridge`: gauges a BMS that another program publishes over MQTT. Only `service` has a clock or a socket."""
