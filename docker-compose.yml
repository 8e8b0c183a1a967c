# RAREQ_API_KEYS=... docker compose up --build --detach --scale worker=2
# See docs/operations.md.

x-rareq: &rareq
  build: .
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis: {condition: service_healthy}

services:
  redis:
    image: redis:7-alpine
    user: redis
    restart: unless-stopped
    # A job is acknowledged only once it is on disk, and is never evicted.
    command:
      [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    volumes: ["jobs:/data"]
    networks: [store]
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 5s
      start_period: 60s

  api:
    <<: *rareq
    command: [rareq, serve, --host, 0.0.0.0, --port, "8000", --redis, "redis://redis:6379/0"]
    environment:
      # With no key here, the API refuses to start.
      RAREQ_API_KEYS: ${RAREQ_API_KEYS:-}
      # Each of these that is left empty has its default.
      RAREQ_ALLOW_ORIGIN: ${RAREQ_ALLOW_ORIGIN:-}
      RAREQ_ROOT_PATH: ${RAREQ_ROOT_PATH:-}
      RAREQ_MAX_BODY_BYTES: ${RAREQ_MAX_BODY_BYTES:-}
      RAREQ_MAX_NESTING: ${RAREQ_MAX_NESTING:-}
      RAREQ_MAX_NODES: ${RAREQ_MAX_NODES:-}
      RAREQ_MAX_FLOWS: ${RAREQ_MAX_FLOWS:-}
      RAREQ_MAX_COPIES: ${RAREQ_MAX_COPIES:-}
      RAREQ_MAX_TRACE: ${RAREQ_MAX_TRACE:-}
      RAREQ_MAX_LEVEL: ${RAREQ_MAX_LEVEL:-}
      RAREQ_MAX_SWEEP_POINTS: ${RAREQ_MAX_SWEEP_POINTS:-}
      RAREQ_MAX_JOB_SECONDS: ${RAREQ_MAX_JOB_SECONDS:-}
      RAREQ_MAX_MEMORY_MB: ${RAREQ_MAX_MEMORY_MB:-}
      RAREQ_MAX_QUEUED_JOBS: ${RAREQ_MAX_QUEUED_JOBS:-}
      RAREQ_MAX_REQUESTS_PER_SECOND: ${RAREQ_MAX_REQUESTS_PER_SECOND:-}
      RAREQ_RETENTION_DAYS: ${RAREQ_RETENTION_DAYS:-}
    ports: ["${RAREQ_PUBLISH:-127.0.0.1:8000}:8000"]
    networks: [store, outside]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:8000/healthz", timeout=5)
      interval: 10s
      start_period: 30s

  worker:
    <<: *rareq
    command:
      [rareq, worker, --redis, "redis://redis:6379/0", --concurrency, "${RAREQ_WORKER_CORES:-1}"]
    networks: [store]
    healthcheck:
      test: [CMD, rareq, worker, --redis, "redis://redis:6379/0", --check]
      interval: 30s
      start_period: 30s

networks:
  store: {internal: true}
  outside: {}

volumes:
  jobs: {}
