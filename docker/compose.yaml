# The paper's sonar scene, the service, Prometheus and Grafana: docker compose -f docker/compose.yaml up --build
name: chirptrack

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local  # rotates, which the default does not

x-chirptrack: &chirptrack
  <<: *confined
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]

services:
  simulator:
    <<: *chirptrack
    command: [simulate, paper, --endpoint, "tcp://0.0.0.0:5555"]
    healthcheck:
      disable: true

  service:
    <<: *chirptrack
    environment:
      CHIRPTRACK_INPUT__ENDPOINT: tcp://simulator:5555
      CHIRPTRACK_LOG__FORMAT: json
    ports:
      - 127.0.0.1:5556:5556
      - 127.0.0.1:9464:9464
    volumes:
      - kernels:/var/lib/chirptrack

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - metrics:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.1
    environment:
      # Anyone who can reach the port may look, and there is no administrator with a default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/chirptrack.json
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  kernels:
  metrics:
