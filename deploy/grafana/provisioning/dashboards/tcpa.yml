apiVersion: 1
providers:
  - name: tcpa
    type: file
    options:
      path: /etc/grafana/dashboards
