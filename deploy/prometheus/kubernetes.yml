# For a Prometheus inside the cluster. It finds the workers in DNS, so it needs no access to the API.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: tcpa
    authorization:
      credentials_file: /etc/prometheus/secrets/tcpa/http-token
    # The headless service lists the workers that are not ready too.
    dns_sd_configs:
      - names: [_http._tcp.tcpa-workers.tcpa.svc.cluster.local]
    relabel_configs:
      - source_labels: [__address__]
        regex: '([^.]+)\..*'
        target_label: instance # the pod's name
