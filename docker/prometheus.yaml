global:
  scrape_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: faltung
    dns_sd_configs:
      - names: [faltung]
        type: A
        port: 9464
