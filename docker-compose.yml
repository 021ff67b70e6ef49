# export STORE_PASSWORD=$(openssl rand -hex 24) STRIKEGRID_API_KEYS=$(openssl rand -hex 24)
# docker compose up --build --scale worker=4

x-node: &node
  build: .
  init: true
  restart: unless-stopped
  depends_on:
    store:
      condition: service_healthy
  volumes:
    - kernels:/kernels

x-store-url: &store-url
  STRIKEGRID_REDIS_URL: redis://:${STORE_PASSWORD:?set it to letters and digits}@store:6379/0

services:
  store:
    image: valkey/valkey:9
    restart: unless-stopped
    command:
      - valkey-server
      - --requirepass
      - ${STORE_PASSWORD:?set it to letters and digits}
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --save
      - ""
      - --maxmemory
      - 4gb
      - --maxmemory-policy
      - noeviction
    environment:
      REDISCLI_AUTH: ${STORE_PASSWORD:?set it to letters and digits}
    healthcheck:
      test: ["CMD-SHELL", "valkey-cli ping | grep -q PONG"]
      interval: 5s
    volumes:
      - store:/data

  api:
    <<: *node
    command: ["strikegrid", "api", "--host", "0.0.0.0", "--port", "8000"]
    environment:
      <<: *store-url
      STRIKEGRID_API_KEYS: ${STRIKEGRID_API_KEYS:?set it to one or more keys, separated by commas}
    ports:
      - "8000:8000"

  worker:
    <<: *node
    command: ["strikegrid", "worker", "--workers", "2"]
    environment: *store-url
    healthcheck:
      disable: true # the image's check is for a front end; /readyz and /metrics count live workers

volumes:
  store:
  kernels:
