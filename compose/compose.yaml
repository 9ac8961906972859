# docs/deploy.md is the manual for this file.
name: guardq

x-confined: &confined
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  ulimits:
    core: 0 # a core dump would hold text
    nofile: 16384 # each call in flight has a connection
  logging:
    driver: local # rotated, unlike the default

x-guardq: &guardq
  <<: *confined
  build:
    context: ..
    dockerfile: compose/Dockerfile
  init: true
  tmpfs: [/tmp]
  stop_grace_period: 30s # to finish the jobs in hand
  depends_on:
    redis:
      condition: service_healthy

# A variable with no value here is passed on from .env or the shell, if it is set there.
x-worker-environment: &worker-environment
  GUARDQ_REDIS_URL: redis://worker@redis:6379
  GUARDQ_REDIS_PASSWORD: ${GUARDQ_WORKER_PASSWORD:-}
  GUARDQ_REDIS_PASSWORD_FILE: /run/secrets/worker_password
  OPENROUTER_API_KEY:
  OPENROUTER_API_KEY_FILE: /run/secrets/openrouter_api_key
  OPENROUTER_BASE_URL:
  GUARDQ_HEALTH_FILE: /tmp/healthy
  GUARDQ_POLICY_FILE: /etc/guardq-policy/policy.toml
  # The folder is read-only, so workers cannot keep a key in it.
  GUARDQ_POLICY_KEY: ${GUARDQ_POLICY_KEY:-${GUARDQ_WORKER_PASSWORD:-}}
  GUARDQ_POLICY_KEY_FILE: /run/secrets/worker_password
  GUARDQ_NAMESPACE:
  GUARDQ_LOG_FORMAT:
  HTTP_PROXY:
  HTTPS_PROXY:
  ALL_PROXY:
  NO_PROXY:
  http_proxy:
  https_proxy:
  all_proxy:
  no_proxy:

# The folder and not the file, since an editor replaces a file, and a mount would keep the old one.
x-policy-folder: &policy-folder ${GUARDQ_POLICY_DIR:-./policy}:/etc/guardq-policy:ro

# A worker touches the file twice a second, but only while it can give verdicts.
x-worker-health: &worker-health
  test: ["CMD-SHELL", 'find "$$GUARDQ_HEALTH_FILE" -newermt "3 seconds ago" | grep -q .']
  interval: 5s
  timeout: 3s
  retries: 3

services:
  redis:
    <<: *confined
    image: redis:7.4-alpine
    user: redis
    entrypoint: ["sh", "/etc/guardq/start.sh", "--bind", "0.0.0.0", "--port", "6379"]
    environment:
      GUARDQ_GATEWAY_PASSWORD:
      GUARDQ_GATEWAY_PASSWORD_FILE: /run/secrets/gateway_password
      GUARDQ_GATEWAYS:
      GUARDQ_GATEWAYS_FILE: /run/secrets/gateways
      GUARDQ_WORKER_PASSWORD:
      GUARDQ_WORKER_PASSWORD_FILE: /run/secrets/worker_password
      GUARDQ_OBSERVER_PASSWORD:
      GUARDQ_OBSERVER_PASSWORD_FILE: /run/secrets/observer_password
      GUARDQ_ADMIN_PASSWORD:
      GUARDQ_ADMIN_PASSWORD_FILE: /run/secrets/admin_password
      GUARDQ_NAMESPACE:
    secrets: [gateway_password, gateways, worker_password, observer_password, admin_password]
    volumes: ["./redis:/etc/guardq:ro"]
    tmpfs: [/data] # or the image would make a volume there
    # Above redis.conf's maxmemory plus maxmemory-clients. Equal limits keep text out of swap.
    mem_limit: 1g
    memswap_limit: 1g
    # Never beyond loopback without TLS: compose.tls.yaml adds a port for other hosts.
    ports: ["127.0.0.1:${GUARDQ_REDIS_PORT:-6379}:6379"]
    healthcheck:
      # A refusal shows that Redis answers and wants a password, and takes none to get.
      test: ["CMD-SHELL", "redis-cli -h 127.0.0.1 -p 6379 ping 2>&1 | grep -q NOAUTH"]
      interval: 2s
      timeout: 3s
      retries: 5

  worker:
    <<: *guardq
    # Even one process has a supervisor, so that its crash does not read as `no_worker`.
    command: >-
      worker --workers ${GUARDQ_WORKERS:-1}
      --guard channel --guard agent --guard web --guard file --guard network --guard command
      --guard flow --guard reply
    environment:
      <<: *worker-environment
      GUARDQ_MODEL:
      GUARDQ_THREADS:
      HF_ENDPOINT:
      HF_TOKEN:
      HF_HUB_OFFLINE:
      HF_HUB_ETAG_TIMEOUT:
      HF_HUB_DOWNLOAD_TIMEOUT:
      HF_HUB_DISABLE_XET:
      HF_HUB_DISABLE_TELEMETRY:
    secrets: [worker_password, openrouter_api_key]
    volumes: ["models:/models", *policy-folder]
    healthcheck:
      <<: *worker-health
      start_period: 20m # the first start downloads the models

  openrouter:
    <<: *guardq
    profiles: [openrouter]
    command: worker --workers 1 --guard content --model ${GUARDQ_CONTENT_MODEL:-openrouter}
    environment: *worker-environment
    secrets: [worker_password, openrouter_api_key]
    volumes: [*policy-folder]
    healthcheck:
      <<: *worker-health
      start_period: 1m

  serve:
    <<: *guardq
    command: serve --host 0.0.0.0 --port 8000
    environment:
      GUARDQ_REDIS_URL: redis://observer@redis:6379
      GUARDQ_REDIS_PASSWORD: ${GUARDQ_OBSERVER_PASSWORD:-}
      GUARDQ_REDIS_PASSWORD_FILE: /run/secrets/observer_password
      GUARDQ_API_KEY:
      GUARDQ_API_KEY_FILE: /run/secrets/api_key
      GUARDQ_NAMESPACE:
      GUARDQ_LOG_FORMAT:
    secrets: [observer_password, api_key]
    ports: ["${GUARDQ_SERVE_BIND:-127.0.0.1}:${GUARDQ_SERVE_PORT:-8000}:8000"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - |
          from http.client import HTTPConnection
          server = HTTPConnection("127.0.0.1:8000")
          server.request("GET", "/readyz")
          raise SystemExit(server.getresponse().status != 200)
      interval: 10s
      timeout: 5s
      retries: 3
      start_period: 20m # not ready until the workers are

volumes:
  models:

# Each secret is NAME or NAME_FILE, and NAME wins. Compose wants a file either way, so an empty one stands in.
secrets:
  gateway_password:
    file: ${GUARDQ_GATEWAY_PASSWORD_FILE:-/dev/null}
  gateways:
    file: ${GUARDQ_GATEWAYS_FILE:-/dev/null}
  worker_password:
    file: ${GUARDQ_WORKER_PASSWORD_FILE:-/dev/null}
  observer_password:
    file: ${GUARDQ_OBSERVER_PASSWORD_FILE:-/dev/null}
  admin_password:
    file: ${GUARDQ_ADMIN_PASSWORD_FILE:-/dev/null}
  api_key:
    file: ${GUARDQ_API_KEY_FILE:-/dev/null}
  openrouter_api_key:
    file: ${OPENROUTER_API_KEY_FILE:-/dev/null}
