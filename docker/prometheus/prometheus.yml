global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The rule ChirptrackDown looks for this job name.
  - job_name: chirptrack
    static_configs:
      - targets: ["service:9464"]
