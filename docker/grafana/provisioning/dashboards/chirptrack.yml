apiVersion: 1
providers:
  - name: chirptrack
    type: file
    options:
      path: /etc/grafana/dashboards
