"""The durable record of incidents and commands. MQTT, the page and notices read from it."""
