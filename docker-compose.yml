services:
  windbid:
    build: .
    restart: unless-stopped
    stop_grace_period: 5m  # a cycle in hand is finished first
    depends_on:
      postgres:
        condition: service_healthy
    env_file: .env  # every setting, such as the sign-in to Nord Pool, and the proxy variables
    environment:
      WINDBID_DATABASE_URL: postgresql://windbid@postgres/windbid
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
      WINDBID_API_KEY: ${WINDBID_API_KEY:?set WINDBID_API_KEY in .env}
      # These may also come from the shell.
      WINDBID_CONFIG: ${WINDBID_CONFIG:-}
      WINDBID_ENERGINET_URL: ${WINDBID_ENERGINET_URL:-}
      WINDBID_WEBHOOK_URL: ${WINDBID_WEBHOOK_URL:-}
      WINDBID_WEBHOOK_SECRET: ${WINDBID_WEBHOOK_SECRET:-}
      WINDBID_ALERT_WEBHOOK_URL: ${WINDBID_ALERT_WEBHOOK_URL:-}
    volumes:
      - ./config:/config:ro
    ports:
      - "127.0.0.1:8000-8003:8000"  # a port for each replica
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/ready', timeout=8)"]
      interval: 15s
      timeout: 10s
      start_period: 60s

  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: windbid
      POSTGRES_DB: windbid
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes:
      - ledger:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "windbid"]
      interval: 5s
      timeout: 5s
      retries: 12

volumes:
  ledger:
