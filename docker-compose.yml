# Put a key in .env, then: docker compose up --build --scale worker=2
# docs/operations.md says how, and explains each choice.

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
    memory:
      condition: service_healthy

# A name with no value is passed on from .env or the shell, if it is set there.
x-shared: &shared
  COFAR_REDIS_URL: ${COFAR_REDIS_URL:-redis://valkey:6379/0}
  COFAR_MEMORY_URL: ${COFAR_MEMORY_URL:-redis://memory:6379/0}
  COFAR_DATA_DIR: /data
  COFAR_REDIS_CA_FILE:
  COFAR_STORAGE_URL:
  COFAR_ALLOWED_HOSTS:
  COFAR_ROOT_PATH:
  COFAR_WORKERS:
  COFAR_LOOP_WORKERS:
  COFAR_MAX_QUEUED_JOBS:
  COFAR_MAX_OWNER_QUEUED_JOBS:
  COFAR_MAX_OWNER_STORED_BYTES:
  COFAR_MAX_WAIT_S:
  COFAR_MAX_RUN_S:
  COFAR_LEASE_S:
  COFAR_MAX_ATTEMPTS:
  COFAR_DRAIN_S:
  COFAR_RETENTION_S:
  COFAR_RETENTION_GRACE_S:
  COFAR_CHANNEL_HISTORY:
  COFAR_MAX_STORED_BYTES:
  COFAR_MAX_MEMORY_BYTES:
  COFAR_MIN_FREE_BYTES:
  COFAR_LOG_LEVEL:
  COFAR_MAX_UPLOAD_BYTES:
  COFAR_MAX_DECOMPRESSED_BYTES:
  COFAR_MAX_TEXT_BYTES:
  COFAR_MAX_JSON_DEPTH:
  COFAR_MAX_TRANSMITTERS:
  COFAR_MAX_RECEIVERS:
  COFAR_MAX_PULSES:
  COFAR_MAX_RECORD_SAMPLES:
  COFAR_MAX_WAVEFORM_SAMPLES:
  COFAR_MAX_JOB_MEMORY_BYTES:
  COFAR_MAX_LOOP_SAMPLES:
  COFAR_MAX_PARSE_S:
  AWS_ENDPOINT_URL:
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_DEFAULT_REGION:

services:
  api:
    <<: *cofar
    command: ["cofar", "api", "--host", "0.0.0.0", "--port", "8000"]
    environment:
      <<: *shared
      # The API refuses to start with neither.
      COFAR_API_KEYS:
      COFAR_OWNER_KEYS:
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
      COFAR_BLAS_THREADS: ${COFAR_BLAS_THREADS:-1}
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

  # Holds the frames that are not durable, and writes nothing.
  memory:
    image: valkey/valkey:9-alpine
    command: ["valkey-server", "--appendonly", "no", "--save", ""]
    restart: unless-stopped
    healthcheck:
      test: ["CMD", "valkey-cli", "ping"]
      interval: 5s
      timeout: 3s

volumes:
  arrays:
  records:
