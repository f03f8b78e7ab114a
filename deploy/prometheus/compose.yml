# Prometheus for docker-compose.yml.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: tcpa
    static_configs:
      - targets: ["worker-1:8066", "worker-2:8066"]
