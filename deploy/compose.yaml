# A router, Prometheus and Grafana, published on loopback only. See docs/installing.md.
#
#   GRAFANA_PASSWORD=... docker compose -f deploy/compose.yaml up --build

name: usher

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  usher:
    <<: *confined
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    read_only: true
    ulimits:
      nofile: 65536
    ports:
      - 127.0.0.1:5300:5300/udp
      - 127.0.0.1:5300:5300/tcp
      - 127.0.0.1:9353:9353
    volumes:
      - state:/var/lib/usher
      # Your own config and zones. Mount the folder: a mounted file does not follow an editor's rename.
      # - /etc/usher:/etc/usher:ro

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for the user admin}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  state:
  prometheus:
  grafana:
