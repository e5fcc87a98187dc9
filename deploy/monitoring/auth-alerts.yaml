# Prometheus rules for "sotto auth". SottoAuthDown expects the scrape job to be named "sotto-auth".
groups:
  - name: sotto-auth
    rules:
      - alert: SottoAuthDown
        expr: >-
          up{job="sotto-auth"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'Prometheus cannot reach {{ $labels.instance }}.'
          description: 'Check that the process runs, and that listen.admin is set.'
      - alert: SottoAuthBackendDown
        expr: >-
          sotto_auth_backend_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'The backend of {{ $labels.instance }} does not answer.'
          description: 'Check that it runs, and that it agrees with front.proxy-protocol.'
      - alert: SottoAuthZoneNotReady
        expr: >-
          sotto_auth_zone_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} has no current copy of {{ $labels.zone }}'
          description: 'The log says why its primaries cannot be reached.'
      - alert: SottoAuthSealedQueriesFail
        expr: >-
          sum by (instance) (rate(sotto_auth_sealed_queries_total{outcome=~"unknown_key|bad_crypt|overloaded"}[5m]))
          / sum by (instance) (rate(sotto_auth_sealed_queries_total[5m])) > 0.1
          and sum by (instance) (rate(sotto_auth_sealed_queries_total[5m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} cannot open {{ $value | humanizePercentage }} of its sealed queries.'
          description: 'A published key may be missing from dnsenc.key-files. "sotto doctor --zone" tries each.'
      - alert: SottoAuthKeyExpiring
        expr: >-
          sotto_auth_key_expiry_timestamp_seconds - time() < 3 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'The signature over key {{ $labels.key }} of {{ $labels.instance }} has less than 3 days left.'
          description: 'Have the zone that holds its NSK record signed again.'
      - alert: SottoAuthSignaturesExpiring
        expr: >-
          sotto_auth_signature_expiry_timestamp_seconds - time() < 3 * 86400
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: 'Signatures in {{ $labels.zone }} have less than 3 days left at {{ $labels.instance }}.'
          description: 'Sign the zone again, and reload.'
