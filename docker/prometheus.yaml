global:
  scrape_interval: 15s

scrape_configs:
  - job_name: faltung
    dns_sd_configs:
      - names: [faltung]
        type: A
        port: 9464
