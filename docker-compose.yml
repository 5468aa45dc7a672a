# COFAR_API_KEYS=... docker compose up --build --scale worker=2
# docs/operations.md explains each choice.

x-cofar: &cofar
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 15s
  volumes:
    - arrays:/data
  depends_on:
    valkey:
      condition: service_healthy

x-shared: &shared
  COFAR_REDIS_URL: redis://valkey:6379/0
  COFAR_DATA_DIR: /data

services:
  api:
    <<: *cofar
    command: ["cofar", "api", "--host", "0.0.0.0", "--port", "8000"]
    environment:
      <<: *shared
      COFAR_API_KEYS: ${COFAR_API_KEYS:?set it to one or more secret keys, separated by commas}
    ports:
      - "${COFAR_PUBLISH:-127.0.0.1:8000}:8000"
    healthcheck:
      test: ["CMD", "python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:8000'); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]
      interval: 10s
      timeout: 5s
      start_period: 20s

  worker:
    <<: *cofar
    command: ["cofar", "worker"]
    environment:
      <<: *shared
      # Each replica would otherwise count every core of the host as its own.
      COFAR_BLAS_THREADS: "1"
    healthcheck:
      test: ["CMD", "cofar", "worker", "--check"]
      interval: 60s
      timeout: 20s
      start_period: 30s

  valkey:
    image: valkey/valkey:9-alpine
    command: ["valkey-server", "--dir", "/data", "--appendonly", "yes", "--appendfsync", "always", "--save", "", "--maxmemory-policy", "noeviction"]
    restart: unless-stopped
    volumes:
      - records:/data
    healthcheck:
      test: ["CMD", "valkey-cli", "ping"]
      interval: 5s
      timeout: 3s

volumes:
  arrays:
  records:
