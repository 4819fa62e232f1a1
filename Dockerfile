FROM python:3.11-slim AS build
WORKDIR /src
COPY requirements.txt ./
RUN python -m venv /opt/windbid \
    && /opt/windbid/bin/pip install --no-cache-dir --requirement requirements.txt
COPY pyproject.toml README.md windbid_command.py ./
COPY app app
COPY config config
COPY migrations migrations
COPY windbid windbid
RUN /opt/windbid/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim
# LightGBM needs OpenMP. Debian keeps only a package's newest version, so a pin would soon break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 \
    && rm -r /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home --home-dir /data windbid
COPY --from=build /opt/windbid /opt/windbid
ENV PATH=/opt/windbid/bin:$PATH
USER 10001
# Without WINDBID_DATABASE_URL the ledger is an SQLite file here.
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/ready', timeout=8)"]
CMD ["windbid", "serve", "--host", "0.0.0.0", "--port", "8000"]
