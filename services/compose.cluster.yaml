# Three NATS servers, a broker, and instances that take over from each other: docs/failover.md.
#   docker compose -f compose.cluster.yaml up --build --detach --scale serve=3
#   docker compose -f compose.cluster.yaml run --rm publish emini --speed 60
#   docker compose -f compose.cluster.yaml port serve 9108      # where a page is
name: streamhawkes-cluster

x-nats: &nats
  image: nats:2.15
  restart: unless-stopped
  command: [--config, /etc/nats/nats.conf]

x-routes: &routes
  ROUTE_0: nats://nats-0:6222
  ROUTE_1: nats://nats-1:6222
  ROUTE_2: nats://nats-2:6222

services:
  nats-0:
    <<: *nats
    environment: { <<: *routes, SERVER_NAME: nats-0 }
    volumes: ["./nats/nats.conf:/etc/nats/nats.conf:ro", "nats-0:/data"]
    ports: ["127.0.0.1:4222:4222"]

  nats-1:
    <<: *nats
    environment: { <<: *routes, SERVER_NAME: nats-1 }
    volumes: ["./nats/nats.conf:/etc/nats/nats.conf:ro", "nats-1:/data"]

  nats-2:
    <<: *nats
    environment: { <<: *routes, SERVER_NAME: nats-2 }
    volumes: ["./nats/nats.conf:/etc/nats/nats.conf:ro", "nats-2:/data"]

  broker:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data

  serve:
    build: ..
    restart: unless-stopped
    init: true
    depends_on: [broker, nats-0, nats-1, nats-2]
    deploy: { replicas: 2 }
    ports: ["127.0.0.1::9108"]
    stop_grace_period: 30s
    environment:
      STREAMHAWKES_BROKER: mqtt://broker:1883
      STREAMHAWKES_CLUSTER: nats://nats-0,nats://nats-1,nats://nats-2
      STREAMHAWKES_STATE_DIR: ""

  publish:
    build: ..
    profiles: [tools]
    init: true
    entrypoint: [streamhawkes, publish]
    healthcheck: { disable: true }
    depends_on:
      serve: { condition: service_healthy }
    environment:
      STREAMHAWKES_BROKER: mqtt://broker:1883

volumes:
  broker:
  nats-0:
  nats-1:
  nats-2:
