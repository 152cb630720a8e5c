global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - rules/*.yml

scrape_configs:
  - job_name: usher
    static_configs:
      # The HTTP listener of each router. /metrics needs no token.
      - targets: ["usher:9353"]
