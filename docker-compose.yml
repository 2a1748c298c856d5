# The API refuses to listen beyond loopback without a key, so make one first:
#   docker compose run --rm api fdp-audit keys create
#   docker compose up --detach
name: fdp-audit

x-fdp-audit: &fdp-audit
  build: .
  init: true
  # Further FDP_ settings go in .env.
  env_file:
    - path: .env
      required: false
  environment:
    FDP_DATABASE_URL: postgresql://fdp:${POSTGRES_PASSWORD:-fdp}@postgres:5432/fdp
    FDP_BROKER_URL: redis://redis:6379/0
    FDP_STORAGE_URL: ${FDP_STORAGE_URL:-/samples}
    FDP_HOST: 0.0.0.0
    FDP_PORT: "8000"

x-long-running: &long-running
  restart: unless-stopped
  stop_grace_period: 30s
  volumes:
    - samples:/samples
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

services:
  api:
    <<: [*fdp-audit, *long-running]
    command: [fdp-audit, serve]
    ports:
      - ${API_ADDRESS:-127.0.0.1:8000}:8000
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import http.client as h, os; c = h.HTTPConnection("127.0.0.1", int(os.environ["FDP_PORT"])); c.request("GET", "/readyz"); exit(c.getresponse().status != 200)
      interval: 10s
      timeout: 10s
      start_period: 30s

  worker:
    <<: [*fdp-audit, *long-running]
    command: [fdp-audit, worker]
    healthcheck:
      test: [CMD, fdp-audit, worker, --check]
      interval: 30s
      timeout: 20s
      start_period: 30s

  migrate:
    <<: *fdp-audit
    command: [fdp-audit, migrate]
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:18-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: fdp
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-fdp}
      POSTGRES_DB: fdp
    volumes:
      - postgres:/var/lib/postgresql
    healthcheck:
      # Over TCP, because the image's first start runs a temporary server on the socket alone.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, fdp]
      interval: 5s
      start_period: 30s

  # It holds only wake-ups, so it needs no volume.
  redis:
    image: redis:8-alpine
    restart: unless-stopped
    command: [redis-server, --save, ""]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

volumes:
  postgres:
  samples:
