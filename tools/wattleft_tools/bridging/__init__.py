"""`wattleft bridge`: gauges a BMS that another program publishes over MQTT. Only `service` has a clock or a socket.

The tests publish a simulated bank in the topics and payloads of esphome-jk-bms, esphome-jbd-bms, ESPHome's `daly_bms`
and batmon-ha, as read in their sources. The results must equal those of `replay --dead-band 1`.
"""
