# Build from the repository's root: docker build -f docker/Dockerfile -t chirptrack .
FROM python:3.11.13-slim-bookworm

ENV PATH=/opt/chirptrack/bin:$PATH \
    HOME=/var/lib/chirptrack \
    PYTHONUNBUFFERED=1

# The dependencies have a layer of their own, which a change to our code does not rebuild.
COPY docker/requirements.txt /usr/src/chirptrack/requirements.txt
RUN python3 -m venv /opt/chirptrack \
    && pip install --no-cache-dir --only-binary :all: --no-deps --requirement /usr/src/chirptrack/requirements.txt

COPY pyproject.toml README.md /usr/src/chirptrack/
COPY service /usr/src/chirptrack/service
COPY clients /usr/src/chirptrack/clients
COPY config/sonar.toml /etc/chirptrack/config.toml
RUN pip install --no-cache-dir --no-deps --no-build-isolation /usr/src/chirptrack \
    && pip check \
    && install -d -o 10001 -g 10001 /var/lib/chirptrack

USER 10001:10001
WORKDIR /var/lib/chirptrack
RUN chirptrack compile

# Loopback would be out of reach inside a container; the published ports decide who can connect.
ENV CHIRPTRACK_HTTP__HOST=0.0.0.0 \
    CHIRPTRACK_HTTP__PORT=9464 \
    CHIRPTRACK_OUTPUT__ENDPOINT=tcp://0.0.0.0:5556
EXPOSE 5556 9464

# /healthz, not /readyz: a silent radio is no reason to restart the service.
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m \
    CMD ["python3", "-c", "import http.client, os; link = http.client.HTTPConnection('127.0.0.1', int(os.environ['CHIRPTRACK_HTTP__PORT']), timeout=4); link.request('GET', '/healthz'); raise SystemExit(link.getresponse().status != 200)"]

ENTRYPOINT ["chirptrack"]
CMD ["serve", "--config", "/etc/chirptrack/config.toml"]
