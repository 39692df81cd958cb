# For a Prometheus on the daemon's host. To scrape from elsewhere, set `metrics` in hetoptd.yaml.
rule_files:
  - alerts.yaml
  - learning-alerts.yaml

scrape_configs:
  - job_name: hetoptd
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:9747"]
