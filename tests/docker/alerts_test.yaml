# Each alert of docker/alerts.yaml must fire for the server "ill", and none for the server "well".
rule_files: [../alerts.yaml]
evaluation_interval: 30s

tests:
  - interval: 30s
    input_series:
      - {series: 'up{job="faltung",instance="well"}', values: 1x40}
      - {series: 'up{job="faltung",instance="ill"}', values: 0x40}
      - {series: 'faltung_loop_lag_seconds_bucket{instance="well",le="0.01"}', values: 0+99x40}
      - {series: 'faltung_loop_lag_seconds_bucket{instance="well",le="0.1"}', values: 0+100x40}
      - {series: 'faltung_loop_lag_seconds_bucket{instance="well",le="+Inf"}', values: 0+100x40}
      - {series: 'faltung_loop_lag_seconds_bucket{instance="ill",le="0.01"}', values: 0+50x40}
      - {series: 'faltung_loop_lag_seconds_bucket{instance="ill",le="0.1"}', values: 0+100x40}
      - {series: 'faltung_loop_lag_seconds_bucket{instance="ill",le="+Inf"}', values: 0+100x40}
      - {series: 'faltung_store_up{instance="well"}', values: 1x40}
      - {series: 'faltung_store_up{instance="ill"}', values: 0x40}
      - {series: 'faltung_calls_total{instance="well",code="OK"}', values: 0+100x40}
      - {series: 'faltung_calls_total{instance="well",code="RESOURCE_EXHAUSTED"}', values: 0+1x40}
      - {series: 'faltung_calls_total{instance="well",code="INTERNAL"}', values: 3x40}
      - {series: 'faltung_calls_total{instance="ill",code="OK"}', values: 0+100x40}
      - {series: 'faltung_calls_total{instance="ill",code="RESOURCE_EXHAUSTED"}', values: 0+9x40}
      - {series: 'faltung_calls_total{instance="ill",code="DATA_LOSS"}', values: _x30 1x10}
      - {series: 'faltung_max_streams{instance="well"}', values: 100x40}
      - {series: 'faltung_open_streams{instance="well",tenant="a"}', values: 50x40}
      - {series: 'faltung_tenant_max_streams{instance="well",tenant="a"}', values: 60x40}
      - {series: 'faltung_max_streams{instance="ill"}', values: 100x40}
      - {series: 'faltung_open_streams{instance="ill"}', values: 45x40}
      - {series: 'faltung_open_streams{instance="ill",tenant="a"}', values: 50x40}
      - {series: 'faltung_tenant_max_streams{instance="ill",tenant="a"}', values: 50x40}
      - {series: 'faltung_tenant_memory_used_bytes{instance="ill",tenant="b"}', values: 80x40}
      - {series: 'faltung_tenant_memory_limit_bytes{instance="ill",tenant="b"}', values: 100x40}
      - {series: 'faltung_memory_limit_bytes{instance="well",budget="main"}', values: 100x40}
      - {series: 'faltung_memory_used_bytes{instance="well",budget="main"}', values: 99x40}
      - {series: 'faltung_cache_bytes{instance="well"}', values: 50x40}
      - {series: 'faltung_memory_limit_bytes{instance="ill",budget="main"}', values: 100x40}
      - {series: 'faltung_memory_used_bytes{instance="ill",budget="main"}', values: 87x40}
      - {series: 'faltung_cache_bytes{instance="ill"}', values: 5x40}
      - {series: 'faltung_store_limit_bytes{instance="well"}', values: 100x40}
      - {series: 'faltung_store_bytes{instance="well"}', values: 50x40}
      - {series: 'faltung_max_filters{instance="ill"}', values: 100x40}
      - {series: 'faltung_filters{instance="ill"}', values: 95x40}
      - {series: 'faltung_late_chunks_total{instance="well"}', values: 0+10x40}
      - {series: 'faltung_late_chunks_total{instance="ill"}', values: 0+100x40}
      - {series: 'faltung_real_time_limit_cores{instance="well"}', values: 10x40}
      - {series: 'faltung_real_time_reserved_cores{instance="well"}', values: 8x40}
      - {series: 'faltung_real_time_limit_cores{instance="ill"}', values: 10x40}
      - {series: 'faltung_real_time_reserved_cores{instance="ill"}', values: 10x40}
      - {series: 'faltung_tenant_real_time_limit_cores{instance="ill",tenant="c"}', values: 2x40}
      - {series: 'faltung_tenant_real_time_reserved_cores{instance="ill",tenant="c"}', values: 2x40}
    promql_expr_test:
      - expr: count by (instance, alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{instance="ill",alertname="FaltungDown"}', value: 1}
          - {labels: '{instance="ill",alertname="FaltungLoopsLag"}', value: 1}
          - {labels: '{instance="ill",alertname="FaltungStoreAway"}', value: 1}
          - {labels: '{instance="ill",alertname="FaltungRefusesCalls"}', value: 1}
          - {labels: '{instance="ill",alertname="FaltungInternalErrors"}', value: 1}
          - {labels: '{instance="ill",alertname="FaltungStreamsNearLimit"}', value: 1}
          - {labels: '{instance="ill",alertname="FaltungMemoryNearLimit"}', value: 1}
          - {labels: '{instance="ill",alertname="FaltungTenantNearLimit"}', value: 3}
          - {labels: '{instance="ill",alertname="FaltungStoreNearLimit"}', value: 1}
          - {labels: '{instance="ill",alertname="FaltungLateChunks"}', value: 1}
          - {labels: '{instance="ill",alertname="FaltungRealTimeNearLimit"}', value: 1}

  - name: The last server leaves service discovery.
    interval: 30s
    input_series:
      - {series: 'up{job="faltung",instance="last"}', values: 1x10 stale}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="FaltungAllGone"}', value: 1}
