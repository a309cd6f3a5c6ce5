"""The durable record of incidents and commands. MQTT and the page are cursors into it."""
