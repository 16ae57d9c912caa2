# Any image with python3 (3.11 or later) and its venv module will do.
ARG BASE=python:3.11-slim-bookworm

# hadolint ignore=DL3006
FROM ${BASE} AS build
WORKDIR /source
COPY requirements/run.txt .
RUN python3 -m venv /opt/gwnu \
    && /opt/gwnu/bin/pip install --no-cache-dir --require-hashes --no-deps -r run.txt
COPY pyproject.toml README.md LICENSE ./
COPY src src
RUN /opt/gwnu/bin/pip install --no-cache-dir --no-deps .

# hadolint ignore=DL3006
FROM ${BASE}
RUN useradd --uid 10001 --home-dir /var/lib/gwnu --shell /usr/sbin/nologin gwnu \
    && install -d -o gwnu -g gwnu -m 700 /var/lib/gwnu
COPY --from=build /opt/gwnu /opt/gwnu
# Kernels are compiled for the processor at hand, so their cache is in the volume, not the image.
ENV PATH=/opt/gwnu/bin:$PATH \
    GWNU_STATE_DIR=/var/lib/gwnu \
    GWNU_CACHE_DIR=/var/lib/gwnu/cache
USER 10001
WORKDIR /var/lib/gwnu
VOLUME /var/lib/gwnu
EXPOSE 8470
# The first start compiles kernels, for minutes on a slow host. The first success ends the period.
HEALTHCHECK --interval=30s --timeout=30s --start-period=1h \
    CMD ["python3", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8470); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["gwnu"]
CMD ["run"]
