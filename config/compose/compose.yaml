# Pumpwright, a simulated plant, InfluxDB and Grafana. Passwords come from .env, beside this file.
name: pumpwright

x-pumpwright: &pumpwright
  build: ../..
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: &logging
    driver: local

services:
  # Holds the network that the others share, so that each can restart alone. They meet on its
  # loopback, so no password crosses a network, and nothing outside reaches the plant's Modbus port.
  network:
    <<: *pumpwright
    entrypoint: [sleep, infinity]
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:8086:8086", "127.0.0.1:3000:3000"]
    healthcheck:
      disable: true

  pumpwright:
    <<: *pumpwright
    network_mode: service:network
    command: [run, /etc/pumpwright/compose/site.toml]
    environment:
      INFLUXDB_PASSWORD: ${INFLUXDB_WRITE_PASSWORD:?set it in .env}
    volumes:
      - ..:/etc/pumpwright:ro
      - state:/var/lib/pumpwright
    stop_grace_period: 45s

  plant:
    <<: *pumpwright
    command: [simulate, /etc/pumpwright/compose/site.toml]
    network_mode: service:network
    volumes: ["..:/etc/pumpwright:ro"]
    healthcheck:
      disable: true

  influxdb:
    image: influxdb:1.11
    restart: unless-stopped
    logging: *logging
    environment:
      INFLUXDB_DB: pumpwright
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUXDB_ADMIN_PASSWORD:?set it in .env}
      INFLUXDB_USER: pumpwright
      INFLUXDB_USER_PASSWORD: ${INFLUXDB_WRITE_PASSWORD:?set it in .env}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUXDB_READ_PASSWORD:?set it in .env}
    network_mode: service:network
    volumes: ["influxdb:/var/lib/influxdb"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    logging: *logging
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?set it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      INFLUXDB_URL: http://127.0.0.1:8086
      INFLUXDB_DATABASE: pumpwright
      INFLUXDB_USER: grafana
      INFLUXDB_PASSWORD: ${INFLUXDB_READ_PASSWORD:?set it in .env}
    network_mode: service:network
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards/pumpwright:ro
      - grafana:/var/lib/grafana

volumes:
  state:
  influxdb:
  grafana:
