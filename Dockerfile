ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
# With no internet, put wheels in wheels/ and set this to true: see docs/deployment.md.
ARG PIP_NO_INDEX=false
# EPANET's binding has no wheel for ARM, so there it is compiled. The compiler stays in this stage.
# hadolint ignore=DL3008
RUN if [ "$(uname -m)" != x86_64 ] && [ "$PIP_NO_INDEX" != true ]; then \
      apt-get update && apt-get install --yes --no-install-recommends g++ libc6-dev \
      && rm -rf /var/lib/apt/lists/*; \
    fi
WORKDIR /src
COPY . .
RUN python3 -m venv /opt/pumpwright \
    && /opt/pumpwright/bin/pip install --no-cache-dir --find-links wheels --constraint constraints.txt .

FROM ${BASE}
RUN useradd --uid 10001 --no-create-home --home-dir /var/lib/pumpwright pumpwright \
    && install --directory --mode 700 --owner pumpwright --group pumpwright /var/lib/pumpwright
COPY --from=build /opt/pumpwright /opt/pumpwright
ENV PATH=/opt/pumpwright/bin:$PATH \
    PUMPWRIGHT_STATE_DIR=/var/lib/pumpwright \
    PUMPWRIGHT_LISTEN=0.0.0.0:8080 \
    PUMPWRIGHT_LOG_FORMAT=json
USER 10001
WORKDIR /var/lib/pumpwright
VOLUME /var/lib/pumpwright
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=10s --start-period=120s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1:' + os.environ['PUMPWRIGHT_LISTEN'].split(':')[-1]); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["pumpwright"]
CMD ["run", "/etc/pumpwright/site.toml"]
