# Example alerts for Prometheus. They expect the servers in a scrape job named "faltung".
groups:
  - name: faltung
    rules:
      - alert: FaltungDown
        expr: up{job="faltung"} == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."

      # A server that has left service discovery has no series, so FaltungDown misses it.
      - alert: FaltungAllGone
        expr: absent(up{job="faltung"} == 1)
        for: 2m
        labels: {severity: page}
        annotations:
          summary: No server answers scrapes.

      - alert: FaltungLateChunks
        expr: rate(faltung_late_chunks_total[2m]) > 1
        for: 5m
        labels: {severity: page}
        annotations:
          summary: >-
            Real-time streams on {{ $labels.instance }} are late in spite of their reservations.
            Look for CPU throttling or other programs on its cores, or lower --real-time-cores.

      - alert: FaltungRealTimeNearLimit
        expr: faltung_real_time_reserved_cores > 0.9 * faltung_real_time_limit_cores
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} is near --real-time-cores. Add cores or replicas."

      - alert: FaltungLoopsLag
        expr: histogram_quantile(0.9, rate(faltung_loop_lag_seconds_bucket[2m])) > 0.01
        for: 5m
        labels: {severity: page}
        annotations:
          summary: >-
            Work without a reservation waits more than 10 ms for the event loop of
            {{ $labels.instance }}. Add cores or replicas.

      - alert: FaltungStoreAway
        expr: faltung_store_up == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} cannot reach its store, so most new streams fail."

      - alert: FaltungRefusesCalls
        expr: |
          sum by (instance) (rate(faltung_calls_total{code="RESOURCE_EXHAUSTED"}[5m]))
            > 0.05 * sum by (instance) (rate(faltung_calls_total[5m]))
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} refuses more than 5% of calls. Its log names the limit."

      - alert: FaltungInternalErrors
        expr: |
          sum by (instance) (
            faltung_calls_total{code=~"INTERNAL|DATA_LOSS"}
              - (faltung_calls_total offset 15m or 0 * faltung_calls_total)
          ) > 0
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} has had an internal error, or has a damaged filter."

      - alert: FaltungStreamsNearLimit
        expr: sum without (tenant) (faltung_open_streams) > 0.9 * faltung_max_streams
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} is near --max-streams."

      # Refusals start at seven eighths. The cache is left out, because it gives way to streams.
      - alert: FaltungMemoryNearLimit
        expr: |
          faltung_memory_used_bytes{budget="main"} - ignoring (budget) faltung_cache_bytes
            > ignoring (budget) 0.75 * faltung_memory_limit_bytes{budget="main"}
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} is near --max-memory-bytes."

      - alert: FaltungTenantNearLimit
        expr: |
          faltung_open_streams > 0.9 * faltung_tenant_max_streams
            or faltung_tenant_memory_used_bytes > 0.75 * faltung_tenant_memory_limit_bytes
            or faltung_tenant_real_time_reserved_cores > 0.9 * faltung_tenant_real_time_limit_cores
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "The tenant {{ $labels.tenant }} is near a limit on {{ $labels.instance }}."

      - alert: FaltungStoreNearLimit
        expr: |
          faltung_store_bytes > 0.9 * faltung_store_limit_bytes
            or faltung_filters > 0.9 * faltung_max_filters
        labels: {severity: ticket}
        annotations:
          summary: "The store of {{ $labels.instance }} is near --max-store-bytes or --max-filters."
