global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml, connector-alerts.yml]

scrape_configs:
  - job_name: orgmarket
    static_configs:
      - targets: ["worker:6066"]
